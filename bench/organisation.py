"""Generate the recursive document of managers, departments and employees that the papers on joins use.

It follows the DTD of Wang, Meng, Wang and Wang, with about their numbers of elements at factor 1.
"""

import random
from pathlib import Path

from bench.harness import work_file

_MANAGERS = 38
_DEPARTMENTS_PER_MANAGER = 1390
"""At factor 1, and without the departments that are nested in those."""
_MAX_DEPARTMENT_DEPTH = 12
_EMAIL_PROBABILITY = 0.072
# Each count is chosen from one of these, with equal chances.
_EMPLOYEE_COUNTS = [1, 1, 2, 2, 3, 2, 2, 2, 1, 3]
_SUBDEPARTMENT_COUNTS = [0, 0, 0, 1, 2, 2]


def organisation_file(factor: float) -> Path:
    """Return the file, which is written if it is missing. One factor always gives the same bytes."""
    rng = random.Random(1)

    def names_and_email(names: int) -> str:
        email = "<email>e</email>" if rng.random() < _EMAIL_PROBABILITY else ""
        return "<name>n</name>" * names + email

    def employee() -> str:
        return f"<employee>{names_and_email(rng.randint(1, 2))}</employee>"

    def department(depth: int) -> str:
        employees = "".join(employee() for _ in range(rng.choice(_EMPLOYEE_COUNTS)))
        subdepartment_count = rng.choice(_SUBDEPARTMENT_COUNTS) if depth < _MAX_DEPARTMENT_DEPTH else 0
        subdepartments = "".join(department(depth + 1) for _ in range(subdepartment_count))
        return f"<department>{names_and_email(1)}{employees}{subdepartments}</department>"

    def manager(managers: int) -> str:
        """Return a binary tree of so many managers."""
        on_left = rng.randint(0, managers - 1)
        on_right = managers - 1 - on_left
        subordinates = "".join(manager(count) for count in (on_left, on_right) if count)
        departments = "".join(department(0) for _ in range(max(1, int(_DEPARTMENTS_PER_MANAGER * factor))))
        return f"<manager><name>n</name>{departments}{subordinates}</manager>"

    path = work_file(f"organisation-{factor:g}.xml")
    if not path.exists():
        path.write_text(manager(_MANAGERS))
    return path
