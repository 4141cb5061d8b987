"""The trend in a plain sentence."""

from recapture.inference.fit import Fit


def trend_sentence(fit: Fit) -> str:
    """How density changed from the first session to the last, and whether that is beyond chance."""
    trend, overall = fit.estimate("trend"), fit.estimate("growth_overall")
    names = fit.details["sessions"]
    what = "period" if fit.settings["periods"] else "session"
    span = f"from {what} {names[0]} to {names[-1]}"
    if trend.estimate is None or overall.estimate is None:
        return f"These data do not determine how density changed {span}."
    verb = "rose" if trend.estimate > 1 else "fell"
    change = f"{verb} by {_percent(abs(trend.estimate - 1))} {trend.unit}"
    change += f", or {_percent(abs(overall.estimate - 1))} in all"
    if trend.lower is None or trend.upper is None:
        change = "did not change" if abs(overall.estimate - 1) < 5e-4 else f"{change},"
        return f"In this fit density {change} {span} (no interval)."
    low, high = (_percent(limit - 1, "+") for limit in (trend.lower, trend.upper))
    interval = f"95% interval {low} to {high} {trend.unit}"
    if trend.lower < 1 < trend.upper:
        return f"There is no clear trend {span}: the estimate {change} ({interval})."
    return f"Density {change}, {span} ({interval})."


def _percent(share: float, sign: str = "") -> str:
    return f"{share:{sign},.{0 if abs(share) >= 0.095 else 1 if abs(share) >= 0.0045 else 2}%}"
