"""Positions and tracks, from Python and from the command."""

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.report.tracks import plot_tracks
from recapture.simulate.movement import FissionFusion

SCENARIO = """
[population]
process = "fission-fusion"
density = 0.03
days = 22
burn_in = 0
blocks = 1
"""


def test_the_plot_shows_the_last_positions_and_one_clans_tracks():
    population = FissionFusion(density=0.05, days=22, burn_in=0, track_every=12)
    tracks = rc.simulate_survey(population=population, seed=1).tracks
    whole, near = plot_tracks(tracks, days=5, clan=2).axes
    assert np.allclose(whole.collections[-1].get_offsets(), tracks.xy[-1] / 1000)
    members = np.flatnonzero(tracks.herd.clan == 1)
    assert len(near.lines) == 2 * len(members)
    assert np.allclose(near.lines[0].get_xydata(), tracks.xy[-6:, members[0]] / 1000)
    with pytest.raises(rc.InputError, match="from 1 to 4"):
        plot_tracks(tracks, clan=5)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_the_command_adds_tracks_to_the_same_simulation(tmp_path):
    scenario, out = tmp_path / "herd.toml", tmp_path / "out"
    scenario.write_text(SCENARIO, encoding="utf-8")
    assert run("simulate", scenario, "--out", out, "--tracks") == 0
    assert pd.read_csv(out / "positions.csv").day.unique().tolist() == list(range(1, 23))
    assert pd.read_csv(out / "association.csv")["index"].between(0, 1).all()
    assert (out / "tracks.png").read_bytes().startswith(b"\x89PNG")
    captures = (out / "captures.csv").read_bytes()
    assert run("simulate", scenario, "--out", out) == 0
    assert (out / "captures.csv").read_bytes() == captures
    assert not (out / "positions.csv").exists()


def test_the_command_refuses_tracks_of_animals_that_do_not_move(tmp_path, capsys):
    scenario = tmp_path / "still.toml"
    tables = "population.size = 9\ndesign = {columns = 3, spacing = 9, buffer = 9}\n"
    scenario.write_text(tables + "detection = {g0 = 0.1, sigma = 5}\n", encoding="utf-8")
    assert run("simulate", scenario, "--out", tmp_path / "out", "--tracks") == 2
    assert "fission-fusion" in capsys.readouterr().err
