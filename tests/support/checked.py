"""Simulated sites at which some ephemerides are checked and some are not."""

from dataclasses import replace

from jlim_host.sim.constellation import as_new_upload

IN_VIEW = (2, 5, 6, 8, 9, 13, 15, 19, 20, 22)  # above the rig's mask


def uploaded(rig, prns, at_s=1):
    """A new upload is checked against the first ephemeris, and comes into use two minutes later."""
    for prn in prns:
        rig.send(as_new_upload(rig.ephemeris(prn)), at_s)
    return rig


def all_checked_but(rig, *prns):
    return uploaded(rig, [prn for prn in IN_VIEW if prn not in prns])


def at_distance(site, distance_km=6.0, **more):
    return replace(site, exm=replace(site.exm, aircraft_distance_km=distance_km, **more))
