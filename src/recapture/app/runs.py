"""The four things that a page runs, each with the files that it then offers."""

import json
from collections.abc import Sequence
from pathlib import Path

import recapture as rc
from recapture.app.jobs import Job
from recapture.app.panel import Download, Run
from recapture.app.workspace import Upload, Workspace, zipped
from recapture.io.files import write_csv


def reading(workspace: Workspace, arguments: list[str], inputs: Sequence[Upload]) -> Run:
    report = "what-was-read.html"
    job = workspace.start([*arguments, "--json", "--report", report], inputs)
    return Run(
        job, "Reading the files", report, warnings=lambda: json.loads(job.printed)["warnings"]
    )


def fitting(workspace: Workspace, arguments: list[str], inputs: Sequence[Upload], name: str) -> Run:
    report, saved = f"{name}.html", f"{name}.json"
    job = workspace.start([*arguments, "--report", report, "--save", saved], inputs)
    table = job.folder / f"{name}-estimates.csv"

    def estimates() -> bytes:
        write_csv(table, rc.load_fit(job.folder / saved).estimates)
        return table.read_bytes()

    def everything() -> bytes:
        estimates()
        return zipped(job.folder, f"{job.command}\n")

    downloads = {
        "report": _file("Report", job.folder / report),
        "tables": Download("Estimates (CSV)", table.name, estimates),
        "fit": _file("Saved fit", job.folder / saved),
        "command": _commands(name, [job]),
        "all": Download("All, with your files", f"{name}.zip", everything),
    }
    return Run(job, "Estimating", report, name, job.command, downloads)


def comparing(workspace: Workspace, models: dict[str, Run]) -> Run:
    report = "comparison.html"
    fits = [Upload(f"{name}.json", run.job.folder / f"{name}.json") for name, run in models.items()]
    job = workspace.start(["compare", *(fit.name for fit in fits), "--report", report], fits)
    jobs = [*(run.job for run in models.values()), job]
    downloads = {
        "report": _file("Report", job.folder / report),
        "command": _commands("comparison", jobs),
    }
    commands = "\n".join(each.command for each in jobs)
    return Run(job, "Comparing", report, "comparison", commands, downloads)


def planning(workspace: Workspace, arguments: list[str], inputs: Sequence[Upload]) -> Run:
    job, report = workspace.start([*arguments, "--out", "plan"], inputs), "plan/report.html"
    downloads = {
        "report": _file("Report", job.folder / report),
        "tables": _file("Layout (CSV)", job.folder / "plan/layout.csv"),
        "command": _commands("plan", [job]),
        "all": Download(
            "All, with the tables", "plan.zip", lambda: zipped(job.folder, f"{job.command}\n")
        ),
    }
    return Run(job, "Planning", report, "plan", job.command, downloads)


def _file(label: str, path: Path) -> Download:
    return Download(label, path.name, path.read_bytes)


def _commands(name: str, jobs: Sequence[Job]) -> Download:
    text = "".join(f"{job.command}\n" for job in jobs)
    return Download("Command", f"{name}-command.txt", text.encode)
