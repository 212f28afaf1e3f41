"""Gives a law with no native formula a native envelope: a polynomial on each panel, in logs.

Planning and proposals use the envelope as if it were the law. The true density then accepts or
rejects each finished row.
"""
