"""A command's help, with its flags grouped by purpose."""

from __future__ import annotations

import click

_SECTIONS = {
    "What to count": "--key --group --weight --direction --inner --no-scale --sampling-rate",
    "Which records": "--net --port --proto --tcp-flags --where --from --to",
    "What to show": "-n --by --threshold --rates --output --plot --metrics",
    "Windows and live input": "--listen --every --follow --plain",
    "Reading files": "--format --log-format --regex --key-type --encoding --strict --skip-damaged",
    "The sketch": "--capacity --memory --compact --invertible --seed --candidates --scheduler",
    "Saving": "--write --no-write --no-names",
}


class Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = (flag for flag in self.get_params(ctx) if isinstance(flag, click.Option))
        records = {flag.opts[-1]: flag.get_help_record(ctx) for flag in flags}
        sections = {
            title: [records.pop(name, None) for name in names.split()] for title, names in _SECTIONS.items()
        }
        for title, section in (sections | {"Other": list(records.values())}).items():
            if rows := list(filter(None, section)):
                with formatter.section(title):
                    formatter.write_dl(rows)
