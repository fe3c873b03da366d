import pytest

from tests.release import offline
from tests.release.pinning import assert_kept


@pytest.mark.parametrize("name", ["program", "outputs"])
def test_programs_and_commands_give_what_they_gave(name, tmp_path):
    assert_kept(name, getattr(offline, name)(tmp_path))


def test_studies_keep_their_keys(tmp_path, monkeypatch):
    """Only keys are compared, so training is cut short and each grid's power flow is solved once."""
    pandapower = pytest.importorskip("pandapower")
    regressor = pytest.importorskip("sklearn.neural_network").MLPRegressor
    fit, solve = regressor.fit, pandapower.runpp
    monkeypatch.setattr(regressor, "fit", lambda self, *data: fit(self.set_params(max_iter=2), *data))
    monkeypatch.setattr(pandapower, "runpp", lambda net, **options: net.get("solved") or _once(solve, net, options))
    assert_kept("studies", offline.studies(tmp_path))


def _once(solve, net, options):
    solve(net, **options)
    net["solved"] = True
