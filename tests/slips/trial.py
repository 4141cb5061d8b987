"""One slip in one sound survey, and what came of it."""

import math
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import recapture as rc
from recapture.findings import findings_of
from tests.slips.catalogue import SLIPS, sound_sheets

CLEAN = 0.02  # a density this close to that of the sound files is their answer


def outcome(name, seed):
    """ "clean", "named", "small" (not named, but within the SE) or "wrong"; and what was said."""
    slip = SLIPS[name]
    clean, usual = _sound(seed, slip.dated)
    sheets = _sheets(seed, slip.dated)
    words = slip(sheets)
    density, said = _analysed(sheets, words)
    said = [text for text in said if text not in usual]
    if any(word in text for word in words for text in said):
        return "named", said
    if density is None:
        return "wrong", said
    shift = abs(math.log(density.estimate / clean.estimate))
    if shift < CLEAN:
        return "clean", said
    is_small = not slip.exact and shift < clean.se / clean.estimate
    return "small" if is_small else "wrong", [
        f"D is {density.estimate / clean.estimate:.3g} x",
        *said,
    ]


def _sheets(seed, dated):
    sheets = sound_sheets(seed)
    if dated:
        sheets.use_dates()
    return sheets


@cache
def _sound(seed, dated):
    return _analysed(_sheets(seed, dated))


def _analysed(sheets, words=()):
    """Density, or None if there is none; and the warnings or the refusal, without the folder.

    The fit is spared once reading has said one of `words`: every fit repeats those warnings.
    """
    density, said = None, []
    with TemporaryDirectory() as folder:
        try:
            survey = rc.read_survey(*sheets.write(Path(folder)), detector="proximity")
            said = [text.replace(folder, "") for text in findings_of(survey).warnings]
            if not any(word in text for word in words for text in said):
                fit = rc.fit_spatial(survey)
                density, said = fit.estimate("D"), list(fit.warnings)
        except (rc.InputError, rc.FitError) as error:
            said.append(str(error))
        return density, [text.replace(folder, "") for text in said]
