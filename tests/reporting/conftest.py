import pytest


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built but saved empty, since rendering is most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
