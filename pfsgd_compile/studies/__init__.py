"""Studies: a grid of settings times repeated runs, with tables and figures.

reading -> description -> pieces -> threads or a cluster -> store -> measuring -> outputs
"""
