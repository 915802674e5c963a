"""Screening."""

from skppmem.mixture.em.run import Start


def screen(search, partitions, models):
    search.race([Start(m, s) for s in partitions for m in models.get(len(s), [])])


def shortlist(search, starts):
    return starts
