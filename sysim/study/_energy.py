"""Whether a comparison is about energy, so that its summaries should show the power."""

from sysim.study._manifest import Manifest


def varies_energy(manifest: Manifest) -> bool:
    """Whether its variants set `energy_weight`, or a key under `energy`."""
    named = (key for settings in manifest.named.values() for key in settings)
    keys = [key.lower() for key in (*manifest.keys, *named)]
    return any(key.split(".")[0] == "energy" or key.endswith(".energy_weight") for key in keys)
