import os

from hypothesis import settings

pytest_plugins = ["fixtures.clock", "fixtures.jobs", "fixtures.results", "fixtures.slow"]

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.register_profile("thorough", max_examples=2000, deadline=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_addoption(parser):
    parser.addoption(
        "--record-pictures", action="store_true", help="keep the pictures that the gallery draws"
    )
