"""The equations that a submission and the ties stand for. Areas and the coordinator write the same ones."""
