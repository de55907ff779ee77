"""Run a study: a grid of settings times repeated runs, with tables and figures.

description -> pieces -> threads or a cluster -> store -> measuring -> statistics -> outputs
"""
