"""Edits made in lxml, as the model that edits of a store are held to."""

from lxml import etree

from support.oracle import NAMESPACES


class Mirror:
    """The same edits in lxml. Text is first made into elements, so that it can be held while its neighbours change."""

    def __init__(self, tree):
        self.root = tree.getroot()

    def edit(self, xpath, change, expression=None):
        found = self.root.getroottree().xpath(xpath, namespaces=NAMESPACES)
        self.computed = {node: node.xpath(f"string({expression})") for node in found if expression}
        wrapped = self.wrap_texts(self.root)
        for node in reversed(found):
            change(wrapped[node.getparent(), node.is_tail] if isinstance(node, str) and not node.is_attribute else node)
        etree.strip_tags(self.root, "TEXT")
        return len(found)

    @staticmethod
    def wrap_texts(top):
        wrapped = {}
        for node in list(top.iter()):
            for is_tail, text in ((False, isinstance(node.tag, str) and node.text), (True, node.tail)):
                if text:
                    setattr(node, "tail" if is_tail else "text", None)
                    wrapped[node, is_tail] = holder = etree.Element("TEXT")
                    holder.text = text
                    node.addnext(holder) if is_tail else node.insert(0, holder)
        return wrapped

    def put(self, parent, index, markup):
        self.wrap_texts(content := etree.fromstring(f"<w>{markup}</w>"))
        parent[index:index] = list(content)

    def insert(self, node, markup, position):
        parent = node if position in ("first", "last") else node.getparent()
        index = (
            {"first": 0, "last": len(parent)}[position]
            if parent is node
            else parent.index(node) + (position == "after")
        )
        self.put(parent, index, markup)

    def delete(self, node):
        node.getparent().attrib.pop(node.attrname) if isinstance(node, str) else node.getparent().remove(node)

    def replace(self, node, markup):
        self.insert(node, markup, "before")
        self.delete(node)

    def rename(self, node, name):
        if isinstance(node, str):
            owner = node.getparent()
            attributes = [(name if key == node.attrname else key, value) for key, value in owner.items()]
            owner.attrib.clear()
            owner.attrib.update(attributes)
        else:
            node.tag = name

    def set(self, node, value, attribute=None, expr=False):
        if expr:
            value = self.computed[node]
        if attribute:
            node.set(attribute, value)
        elif isinstance(node, str):
            node.getparent().set(node.attrname, value)
        else:
            node[:] = []
            node.text = value
