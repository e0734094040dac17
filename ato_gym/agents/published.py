"""The instances that have published results, and so shipped agents, known by their content."""

from ato_gym.model.instance import Instance

# An instance of a published suite never changes; a test holds the built-ins to these.
FINGERPRINTS = {
    "paper": "b8154b5b42c148a84030b4ef3cb26bbc",
    "paper-hard": "26f53c8760f7b421df018edf562f4f88",
    "m-model": "73eef78cbde7a0cc9e058419fc6e0cc8",
    "patient": "f22289ce7ab24a84a24d4565818ec52c",
    "circulant": "6107e5b58d6a5c18ec4cf610fb40783d",
    "lead-time": "34771b33333eaf6b0125165699d699ac",
    "long-lead": "8dc2ec8b17f629044aaa86390f0b8cfb",
    "lost-sales": "b3ca2b55fad960ec757669919ee08bb2",
    "lost-sales-long": "196f11642281a0b120664f8070b4d224",
    "fixed-cost": "d27870d98bccd9150007041489a10ab0",
    "w-lost-sales": "df45cfe10e1513925769041e44b68db8",
    "workshop": "63e50e6b6b9a9dbc59b94f7080c8e21f",
    "markets": "c4ee7fc31e8049145461625e50a8ce2a",
    "rationing": "43de93f7be01fcf2237600a477686c90",
    "late-supply": "ed8d2b58603d96d4fa6ca2c60922bbda",
    "chain-10": "7a7a285327d00a6d9b9f38fe4f6a920e",
    "chain-7:hard=true": "5794356e2a2c36c9580bfa0d3746c71a",
    "chain-10:priced=true": "f7f2d9c4c7587b3db80a147e0496adc8",
    "chain-19:drift=true": "3778e50117a2b4d4b5f7ee87c7f470d2",
    "chain-7:priced=true,drift=true": "87a731e8794d140cb7eb445c9b8cb481",
    "chain-19:history=grocery": "dcb7b8ae0e372b905d10e7be31be9eb6",
    "chain-7:hard=true,history=grocery": "c3873cc7e727035a32b5e151775b3996",
}


def suite_name(instance: Instance) -> str | None:
    """The suite's name for an instance with this content, if it has one."""
    return next((name for name, fingerprint in FINGERPRINTS.items() if fingerprint == instance.fingerprint), None)


def folder_name(name: str) -> str:
    """Of the folder for an instance's agents, in a leaderboard and in the package. Windows allows no colon."""
    return name.replace(":", "-")
