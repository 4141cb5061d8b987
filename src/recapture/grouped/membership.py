"""Which animals were recorded in which group, and whether a survey suits the group model."""

import math

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array, is_missing
from recapture.data.labels import group_label
from recapture.errors import InputError, check_choice

UNLABELLED = ("unknown", "solitary")


def require_presence_data(survey: Survey) -> None:
    """The group process needs detectors at which each animal is seen or not, independently."""
    if not isinstance(survey, Survey):
        raise InputError("The first argument must be a Survey. Make one with read_survey.")
    if not survey.sessions[0].detectors.traits.is_passive:
        raise InputError(
            f"The group model is for proximity and count detectors, not {survey.kind}. Cut a "
            "search into cells and read those as proximity detectors; for traps, use "
            "`recapture fit --variance chat`."
        )
    if not survey.n_animals:
        raise InputError("No animal was detected, so there is nothing to estimate.")
    for session in survey.sessions:
        for animal in np.flatnonzero(session.removed)[:1]:
            raise InputError(
                f"{session.place(session.first_detection[animal + 1] - 1)}: this animal was "
                "removed, which the group model does not allow for. End the survey before the "
                "removal, or use `recapture fit`."
            )


def alone(survey: Survey) -> list[Array]:
    return [np.arange(session.n_animals) for session in survey.sessions]


def recorded_groups(survey: Survey, column: str, unlabelled: str) -> list[Array]:
    """Per session, each animal's group numbered from 0, or -1 where it is unknown."""
    check_choice("meaning of a blank group", unlabelled, UNLABELLED)
    owners = [_owners(session, column, unlabelled) for session in survey.sessions]
    if all((owner < 0).all() for owner in owners):
        raise InputError(f"The column {column!r} is blank for every animal. Leave out --group.")
    for session, owner in zip(survey.sessions, owners, strict=True):
        if len(owner) and (owner < 0).all():
            raise InputError(
                f"The column {column!r} is blank for every animal of session {session.name!r}, so "
                "that session's groups cannot be counted. Leave out --group, or fit it apart."
            )
    return owners


def spread_of_groups(survey: Survey, owners: list[Array]) -> float | None:
    """A rough sigma: the pooled SD of the places where each group was seen. None if none moved."""
    squares = freedom = 0.0
    for session, owner in zip(survey.sessions, owners, strict=True):
        count, group = len(session.detectors), owner[session.animal]
        group, detector = np.divmod(
            np.unique((group * count + session.detector)[group >= 0]), count
        )
        visits = np.bincount(group)
        for axis in session.detectors.xy[detector].T:
            squares += ((axis - (np.bincount(group, axis) / visits)[group]) ** 2).sum()
            freedom += len(group) - len(visits)
    return math.sqrt(squares / freedom) if squares > 0 else None


def label_warnings(survey: Survey, owners: list[Array], column: str) -> list[str]:
    labels = {label for s in survey.sessions for label in s.covariates.get(column, ())}
    warnings = [
        f"{label!r} in the column {column!r} was read as {group_label(label)}, not as one group. "
        "If it is a group's name, rename that group."
        for label in sorted(label for label in labels if group_label(label) != "name")
    ]
    unknown = np.concatenate(owners) < 0
    if not unknown.any():
        return warnings
    from scipy.stats import mannwhitneyu

    warnings += [
        f"{unknown.sum()} of {len(unknown)} animals have no {column!r}. They are taken to be a "
        "random sample of their session's animals, whose groups were not found out. If they live "
        "alone, give --unlabelled solitary."
    ]
    detections = np.concatenate([np.diff(s.first_detection) for s in survey.sessions])
    if mannwhitneyu(detections[unknown], detections[~unknown]).pvalue < 0.05:
        warnings.append(
            f"Animals without a {column!r} were detected {detections[unknown].mean():.1f} times on "
            f"average and the others {detections[~unknown].mean():.1f} times, so they are not a "
            "random sample and density is biased. Leave out --group: that method needs no labels."
        )
    return warnings


def _owners(session: Session, column: str, unlabelled: str) -> Array:
    if not session.n_animals:
        return np.zeros(0, np.int64)
    if not session.covariates:
        raise InputError(
            f"There is no column {column!r} of animals' groups. Add it to the captures, or leave "
            "out --group if groups were not recorded."
        )
    check_choice("animal column for --group:", column, session.covariates)
    labels = session.covariates[column]
    meaning = np.array([group_label(label) for label in labels], object)
    meaning[is_missing(labels) | (meaning == "blank")] = unlabelled
    named, lone, owner = meaning == "name", meaning == "solitary", np.full(session.n_animals, -1)
    owner[named] = np.unique(labels[named], return_inverse=True)[1]
    owner[lone] = owner.max() + 1 + np.arange(lone.sum())
    return owner
