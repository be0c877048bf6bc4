from ampc._support.text import decode, encoding_of, folded, suggestion  # noqa: F401
