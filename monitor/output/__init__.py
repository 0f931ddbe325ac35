"""What the commands show and write: pages, head maps, tables, progress, and safe writing of files.

Each file is an entry point. It may import no other package of `monitor`.
"""
