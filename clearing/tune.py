import os


def E(k, d):
    return type(d)(os.environ.get(k, d))
