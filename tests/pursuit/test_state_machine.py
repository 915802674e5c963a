"""Any order of fit, cut, merge, split, rename, refit and storing leaves a fit that agrees."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from numpy.testing import assert_array_equal

from benchmarks.common import one_call
from skppmem import ClusterWarning
from tests.support import assert_all_agrees, customers, slow

N_ROWS = 150
COUNTS = st.sampled_from([None, 2, 4, (2, 4), (3, 6)])
PICKS = st.integers(0, 11)

# A request that cannot be met is refused with one of these causes.
REFUSALS = ("min_cluster_size", "known_labels", "Ask for fewer", "all alike")


@cache
def month(number):
    """The third month lacks a group, and the fourth has a new one."""
    table, y = customers(N_ROWS, seed=number)
    table = table[["age", "basket", "visits", "channel"]].copy()
    known = np.where((np.arange(N_ROWS) < 12) & (y < 2), np.take(["a", "b", "c"], y), None)
    if number == 3:
        table.loc[N_ROWS - 25 :, "visits"] += 70
    stays = (y < 2) | (number != 2)
    return table[stays], known[stays]


def rows_of(rule, table):
    """Apply a rule with pandas. A missing value meets no condition."""
    meets = np.ones(len(table), dtype=bool)
    for column, operator, value in rule.conditions:
        values = table[column]
        meets &= {"<=": values.le, ">": values.gt, "in": values.isin}[operator](value).to_numpy()
    return meets


class FitInUse(RuleBasedStateMachine):
    @initialize(n_clusters=COUNTS, least=st.sampled_from([None, 12, 0.1]), is_guided=st.booleans())
    def fit(self, n_clusters, least, is_guided):
        self.is_guided = is_guided
        self.given = {}  # by the clusters' numbers
        self.model = one_call(n_clusters).set_params(min_cluster_size=least, warm_start=True)
        self.fit_to(0)

    def fit_to(self, number):
        table, known = month(number)
        self.model.fit(table, known_labels=known if self.is_guided else None)
        self.month = number

    def pick(self, choice):
        numbers = np.unique(self.model.labels_)
        return int(numbers[choice % len(numbers)])

    def attempt(self, change):
        """Return the changed copy, or None if it is refused. The original stays as it was."""
        labels = self.model.labels_.copy()
        try:
            return change(self.model)
        except ValueError as error:
            assert any(cause in str(error) for cause in REFUSALS), error
            return None
        finally:
            assert_array_equal(self.model.labels_, labels)

    def edit(self, change, touched):
        before = self.model
        after = self.attempt(change)
        if after is None:
            return
        given = {}
        for number in set(before.labels_) - set(touched):
            new_number = after.labels_[before.labels_ == number][0]
            assert_array_equal(after.labels_ == new_number, before.labels_ == number)
            assert after.cluster_names_[new_number] == before.cluster_names_[number]
            if number in self.given:
                given[new_number] = self.given[number]
        self.model = after
        self.given = given

    @rule(n_clusters=COUNTS)
    def cut(self, n_clusters):
        after = self.attempt(lambda model: model.cut(n_clusters))
        if after is not None:
            self.model = after
            self.given = {}

    @precondition(lambda self: self.model.n_clusters_ > 1)
    @rule(choice=PICKS)
    def merge(self, choice):
        merged = [self.pick(choice), self.pick(choice + 1)]
        self.edit(lambda model: model.merge(merged), merged)

    @rule(choice=PICKS, n_parts=st.sampled_from([None, 2, 3]))
    def split(self, choice, n_parts):
        number = self.pick(choice)
        self.edit(lambda model: model.split(number, n_parts), [number])

    @rule(choice=PICKS)
    def rename(self, choice):
        number = self.pick(choice)
        self.given[number] = f"name {len(' '.join(self.model.cluster_names_))}-{number}"
        self.model = self.model.rename({number: self.given[number]})

    @rule()
    def refit_to_the_same_rows(self):
        before = pickle.loads(pickle.dumps(self.model))
        self.fit_to(self.month)
        for name in "labels_", "cluster_names_", "rules_", "profiles_", "exemplars_":
            np.testing.assert_equal(getattr(self.model, name), getattr(before, name))

    @rule(number=st.integers(0, 3))
    def refit(self, number):
        self.fit_to(number)
        self.given = {x: name for x, name in self.given.items() if x in self.model.labels_}

    @rule()
    def store(self):
        self.model = pickle.loads(pickle.dumps(self.model))

    @invariant()
    def the_settings_hold(self):
        model = self.model
        _, known = month(self.month)
        fewest, most = np.broadcast_to(model.n_clusters or (1, N_ROWS), 2)
        assert fewest <= model.n_clusters_ <= most
        least = model.min_cluster_size or 1
        _, sizes = np.unique(model.labels_, return_counts=True)
        assert sizes.min() >= (least * len(known) if least < 1 else least) - 1e-9
        if self.is_guided:
            assert all(len(set(model.labels_[known == label])) == 1 for label in "ab")

    @invariant()
    def all_agrees(self):
        model = self.model
        table, _ = month(self.month)
        assert_all_agrees(model, table)
        assigned = model.assign(table)
        assert_array_equal(assigned["cluster"], model.labels_)
        for number, name in self.given.items():
            assert set(assigned["name"][model.labels_ == number]) == {name}
            assert name in " ".join(model.summary().split())
        for number in set(model.labels_):
            rule = model.rules_[number]
            if rule.conditions:
                is_member = model.labels_ == number
                assert rule.recall == pytest.approx(rows_of(rule, table)[is_member].mean())
                assert rule.precision == pytest.approx(is_member[rows_of(rule, table)].mean())


@pytest.mark.parametrize("n_runs", [5, slow(30)])
def test_every_step_leaves_a_fit_that_agrees_with_itself_and_its_settings(n_runs):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This edit leaves")
        warnings.simplefilter("ignore", ClusterWarning)
        run_state_machine_as_test(
            FitInUse, settings=settings(max_examples=n_runs, stateful_step_count=10)
        )
