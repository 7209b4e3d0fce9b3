"""Sizes are judged against the chip that a spec states, or that rpmpc builds for."""

import re

import pytest

from rpmpc.actions.export import export, export_sources
from rpmpc.errors import RpmpcError
from rpmpc.spec import Chip, from_dict
from rpmpc.toolchain import build_firmware


def integrator(horizon=5, **chip):
    return from_dict(
        {
            "model": {"sample_time": 0.1, "A": 1.0, "B": 0.1},
            "controller": {"horizon": horizon},
            "input": [{"name": "u", "min": -1, "max": 1}],
            "scenario": {"steps": 2},
            "chip": chip,
        }
    )


def test_the_chip_is_the_f746_but_for_what_is_stated_and_is_not_in_the_fingerprint():
    plain, stated = integrator(), integrator(clock_hz=168e6, ram=65536)
    assert plain.chip == Chip(216e6, 320 * 1024, 1024 * 1024, frozenset())
    assert stated.chip == Chip(168e6, 65536, 1024 * 1024, frozenset({"clock_hz", "ram"}))
    assert plain.problem.fingerprint == stated.problem.fingerprint


@pytest.mark.parametrize("key", ["clock_hz", "ram", "flash"])
def test_a_chip_of_no_size_is_a_fault(key):
    with pytest.raises(RpmpcError, match=f"chip.{key}"):
        integrator(**{key: 0})


def test_what_is_too_big_for_the_f746_exports_but_does_not_build():
    spec = integrator(200)
    assert "CMakeLists.txt" in export_sources(spec)
    with pytest.raises(RpmpcError, match=r"STM32F746.*need [\d,]+ bytes of RAM.*export"):
        build_firmware(spec.problem)


@pytest.mark.parametrize(("key", "memory"), [("ram", "RAM"), ("flash", "flash")])
def test_export_refuses_against_a_stated_size(key, memory):
    with pytest.raises(RpmpcError, match=rf"\[chip\].*bytes of {memory}, and 100 are free"):
        export_sources(integrator(**{key: 100}))


def test_export_prints_the_sizes_that_it_refuses_by(tmp_path):
    flash, ram = (
        [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]{2,}", line)]
        for line in export(integrator(), tmp_path).sizes()
    )
    assert flash[0] == flash[1] + flash[2] and flash[2] > 2000
    assert export_sources(integrator(flash=flash[0], ram=ram[0] + ram[1]))
    with pytest.raises(RpmpcError, match=f"{flash[0]:,} bytes of flash"):
        export_sources(integrator(flash=flash[0] - 1))
