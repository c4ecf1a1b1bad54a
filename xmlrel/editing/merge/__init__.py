"""Apply update files to a store: replace, add and remove records by their keys.

The input is the update files, already loaded into a scratch store, so that an XPath means the same on both sides and
neither is held in memory. The output is one edit of the store, and a `MergeReport`.

`keys` lists the last update for each key, and the stored records that have those keys. `apply` walks those records in
document order. `replace` writes only what differs in a record, which `versions` finds by comparing markup, and `append`
places the new records. All of a merge happens or none does, and merging the same files again changes nothing.
"""
