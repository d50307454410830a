"""Turns the files, manifests and pickles of earlier releases into today's saved formats.

It works on plain data: mappings, lists and arrays. So it needs none of the library's classes, and
those can change without a thought for what was saved before.
"""
