"""Seeded queries, each to be run through `mzpeak_sql.sql` and by stock DuckDB on plain tables of the same rows."""

import random
import re
from dataclasses import replace

import duckdb
import numpy as np
from simulate import Run

import mzpeak_sql

MASSES = [100.0, 100.0004, 150.25, 200.5, 200.503, 250.0, 300.125]
VIEWS = ("points", "peaks", "spectra", "selected_ions")
# `t` has text that is no number and a column named like the points' own. `g` has names that the macros use.
TABLES = """
CREATE TABLE t AS FROM (VALUES
    ('a', 100.0::DOUBLE, '100.0', 0.001::DOUBLE, 150.25::DOUBLE, 0), ('b', 200.5, '200.5', 0.01, 300.125, 1),
    ('c', NULL, 'n/a', 1, 100.0, 2), ('d', 300.125, '300.125', NULL, NULL, 3), ('e', 200.5, 'n/a', 0, 250.0, 3)
) v(name, x, m, tol, mz, k);
CREATE TABLE u AS FROM (VALUES (150.25::DOUBLE, 1), (250.0, 2), (999.0, 2)) v(y, level);
CREATE TABLE g AS FROM (VALUES (1, 150.25::DOUBLE, 200.5::DOUBLE, 20.0::DOUBLE), (4, 200.5, 100.0, 1.0))
    v(spectrum_index, precursor_mz, mz, ppm);
CREATE TABLE ids AS FROM (VALUES
    ('run0', 1, 1.0, 'run1', 5), ('run0', 1, 2.4, 'RUN0', 6), ('run1', 4, 4.0, 'run1', 7), ('run1', NULL, 0.0, 'run0', 8),
    (NULL, 2, 1e30, 'run0', 9), ('run2', 0, NULL, NULL, 1), ('run1', 0, 3.0, 'Run0', 2), ('run0', 99, 5.0, 'run1', 3)
) v(run, spectrum_index, place, file, score) SELECT * REPLACE (place::DOUBLE AS place);
"""
# What the macros mean on these runs, which have one polarity and no scan windows.
DEFINITIONS = """
CREATE MACRO within_ppm(a, b, ppm := 10) AS a::DOUBLE BETWEEN b::DOUBLE * (1 - ppm / 1e6) AND b::DOUBLE * (1 + ppm / 1e6);
CREATE MACRO ppm_error(a, b) AS (a::DOUBLE - b::DOUBLE) / b::DOUBLE * 1e6;
CREATE MACRO spectrum(i) AS TABLE FROM points own WHERE own.spectrum_index = i;
CREATE MACRO with_precursor(m, w) AS TABLE FROM spectra own WHERE within_ppm(own.precursor_mz, m, w);
CREATE MACRO with_fragment(m, w) AS TABLE FROM spectra own WHERE own.ms_level > 1 AND EXISTS (
    FROM points hit WHERE hit.run = own.run AND hit.spectrum_index = own.spectrum_index AND within_ppm(hit.mz, m, w));
CREATE MACRO xic(m, w) AS TABLE
    SELECT own.run, own.spectrum_index, own.time, sum(if(within_ppm(own.mz, m, w), own.intensity, 0)) AS intensity
    FROM points own WHERE own.ms_level = 1 GROUP BY own.run, own.spectrum_index, own.time;
"""
# For each source: its columns of m/z, and those by which it joins to a spectrum.
SOURCES = {
    "points": (["mz"], "spectrum_index"),
    "peaks": (["mz"], "spectrum_index"),
    "spectra": (["precursor_mz"], "spectrum_index"),
    "selected_ions": (["mz"], "spectrum_index"),
    "t": (["x", "x", "mz", "m"], "k"),
    "u": (["y"], "level"),
}


def write_runs(folder):
    """Two tiny runs, whose few m/z values recur, so that most conditions find some and miss some."""
    for seed, options in enumerate([{}, {"encoding": "delta"}]):
        dice, records = np.random.default_rng(seed), []
        for record in list(Run(cycles=2).records())[:6]:
            mz = np.sort(dice.choice(MASSES, 4, replace=False))
            peaks = replace(record.peaks, mz=mz, intensity=dice.integers(1, 9, 4).astype(np.float32))
            precursor = record.precursor_mz and float(dice.choice(MASSES))
            records.append(replace(record, peaks=peaks, precursor_mz=precursor))
        mzpeak_sql.write(None, folder / f"run{seed}.mzpeak", spectra=records, **options)
    return folder


def connect_both(folder):
    ours, stock = mzpeak_sql.connect(folder), duckdb.connect()
    for view in VIEWS:
        stock.from_arrow(ours.sql(f"FROM {view}").to_arrow_table()).create(view)
    stock.execute(TABLES + DEFINITIONS)
    ours.execute(TABLES)
    return ours, stock


class Query:
    """One query. `text` is for us. `reference` differs only in naming the table of each lateral argument."""

    def __init__(self, seed):
        self.dice, self.ctes = random.Random(seed), []
        if self.chance(0.1):
            self.text, self.reference = self.make_lateral_call()
            return
        body = self.make_query()
        self.text = self.reference = f"WITH {', '.join(self.ctes)} {body}" if self.ctes else body

    def chance(self, share):
        return self.dice.random() < share

    def pick(self, *options):
        return self.dice.choice(options)

    def make_query(self):
        return self.make_select(0)

    def make_lateral_call(self):
        macro = self.pick("spectrum", "with_precursor", "with_fragment", "xic")
        names = ["spectrum_index"] if macro == "spectrum" else [self.pick("mz", "precursor_mz"), "ppm"]
        alias = self.pick("g", "s", "p", "w", "t", "points", "spectra")
        shown = f"{alias}.mz, r.run, r.spectrum_index" + ", r.intensity" * (macro in ("xic", "spectrum"))
        form = self.pick("{}, {} r", "{} CROSS JOIN {} r", "{} LEFT JOIN {} r ON true")
        where = f" WHERE {self.make_time_limit('r.')}" if macro == "xic" and self.chance(0.5) else ""
        return [
            f"SELECT {shown} FROM "
            + form.format(f"g {alias}", f"{macro}({', '.join(own + name for name in names)})")
            + where
            for own in (self.pick("", "", f"{alias}."), f"{alias}.")
        ]

    def make_time_limit(self, prefix):
        low, high = sorted(self.pick(0, 0.005, 0.01, 0.02, 0.04, 0.09, 1) for _ in range(2))
        limit = self.pick(f"BETWEEN {low} AND {high}", f"NOT BETWEEN {low} AND {high}", f"< {high}")
        return f"{prefix}time {limit}" + f" AND {prefix}intensity > 2" * self.chance(0.3)

    def make_source(self, table, depth):
        """SQL that stands for the table in a FROM clause."""
        form = self.dice.random()
        if form < 0.62:
            return table
        bodies = [
            f"FROM {table}",
            f"FROM {table} WHERE {SOURCES[table][1]} < 3",
            f"SELECT DISTINCT * FROM {table}",
        ]
        if table in ("t", "u"):
            bodies += [f"FROM {table} USING SAMPLE 2 ROWS (reservoir, {self.dice.randrange(9)})"] * 2
            bodies += [f"FROM {table} ORDER BY ALL LIMIT 2"]
        if table == "t":
            bodies += [
                "SELECT * REPLACE (m::DOUBLE AS x) FROM t WHERE m <> 'n/a'",
                "SELECT * REPLACE (mz AS x, x AS mz) FROM t",
            ]
        if table in ("points", "peaks"):
            bodies += [f"FROM {table} WHERE {self.make_window('mz', self.make_number())}"]
            bodies += [f"SELECT * REPLACE (mz + 50.25 AS mz) FROM {table}"]
        if form < 0.72:
            return f"({self.pick(*bodies)})"
        # A CTE may hide a view, or another table, by taking its name.
        name = self.pick(f"c{len(self.ctes)}", f"c{len(self.ctes)}", f"c{len(self.ctes)}", table)
        if any(cte.startswith(f"{name} ") for cte in self.ctes):
            return name
        body = self.pick(*bodies).replace(f"FROM {table}", f"FROM main.{table}")
        self.ctes.append(f"{name} AS {self.pick('', '', 'MATERIALIZED ', 'NOT MATERIALIZED ')}({body})")
        return name

    def make_number(self):
        mass = self.pick(*MASSES)
        return self.pick(
            f"{mass}", f"{mass}", f"{mass}::DOUBLE", f"'{mass}'::FLOAT", f"({mass + 1} - 1)", f"{mass}::INT"
        )

    def make_window(self, mz, centre):
        width = self.pick("0", "0.001", "0.01", "0.5", "60")
        return self.pick(
            f"{mz} BETWEEN {centre} - {width} AND {centre} + {width}",
            f"abs({mz} - {centre}) <= {width}",
            f"{width} > abs({centre} - {mz})",
            f"within_ppm({mz}, {centre})",
            f"within_ppm({centre}, {mz}, 20)",
            f"abs(ppm_error({mz}, {centre})) < 20",
            f"{mz} >= {centre} AND {mz} < {centre} + {width}",
            f"{mz} = {centre}",
            f"{mz}::INT BETWEEN {centre} - {width} AND {centre} + {width}",
            f"{mz}::FLOAT = {centre}",
        )

    def make_column(self, sources, filters):
        """A column of m/z. It goes without its table's name where no other source in sight has one like it."""
        alias, table = self.pick(*sources)
        name = self.pick(*SOURCES[table][0])
        is_unique = sum(name in SOURCES[other][0] for _, other in sources) == 1
        column = name if is_unique and self.chance(0.5) else f"{alias}.{name}"
        if name != "m":
            return column
        filters.append(f"{alias}.m <> 'n/a'")
        return self.pick(f"{column}::DOUBLE", f"TRY_CAST({column} AS DOUBLE)")

    def make_condition(self, sources, filters, depth):
        form = self.dice.random()
        if form < 0.12 and depth < 2:
            one, two = (self.make_condition(sources, filters, depth + 1) for _ in range(2))
            return self.pick(f"({one} OR {two})", f"({one} OR {two})", f"NOT ({one})", f"({one}) IS NOT TRUE")
        if form < 0.18:
            return f"{self.make_column(sources, filters)} IS {self.pick('', 'NOT ')}NULL"
        if form < 0.23 and depth < 1:
            table = self.pick("points", "peaks", "t", "u")
            inner = [(f"in{len(sources)}", table)]
            column = re.sub(r"(.+)::DOUBLE", r"TRY_CAST(\1 AS DOUBLE)", self.make_column(inner, []))
            window = self.make_window(column, self.make_column(sources, filters))
            return f"{self.pick('', 'NOT ')}EXISTS (FROM {table} {inner[0][0]} WHERE {window})"
        signal = [source for source in sources if source[1] in ("points", "peaks")]
        mz = self.make_column(sources, filters)
        if signal and self.chance(0.7):
            alone = sum("mz" in SOURCES[table][0] for _, table in sources) == 1
            mz = "mz" if alone and self.chance(0.6) else f"{self.pick(*signal)[0]}.mz"
        is_joined = len(sources) > 1 and self.chance(0.6)
        return self.make_window(mz, self.make_column(sources, filters) if is_joined else self.make_number())

    def make_select(self, depth):
        tables = [
            self.pick("points", "points", "peaks"),
            *self.dice.choices([*SOURCES, "t", "t"], k=self.pick(0, 1, 1, 1, 2, 2)),
        ]
        self.dice.shuffle(tables)
        sources, filters, clause = [], [], ""
        for position, table in enumerate(tables):
            source = self.make_source(table, depth)
            keeps_name = (
                source.isidentifier() and source not in [alias for alias, _ in sources] and self.chance(0.3)
            )
            alias = source if keeps_name else f"s{position}"
            item = source if keeps_name else f"{source} {self.pick('', 'AS ')}{alias}"
            kind = self.pick(
                *["JOIN"] * 6,
                "LEFT JOIN",
                "LEFT JOIN",
                "RIGHT JOIN",
                "FULL JOIN",
                "SEMI JOIN",
                "ANTI JOIN",
                ",",
                "CROSS JOIN",
            )
            in_sight = [*sources, (alias, table)]
            if not sources:
                clause = item
            elif kind in (",", "CROSS JOIN"):
                clause += f" {kind} {item}"
            else:
                other, other_table = self.pick(*sources)
                parts = [f"{alias}.{SOURCES[table][1]} = {other}.{SOURCES[other_table][1]}"] * self.chance(
                    0.5
                )
                guards = []
                parts += [self.make_condition(in_sight, guards, 1)] * (not parts or self.chance(0.6))
                clause += f" {kind} {item} ON {' AND '.join(parts)}"
                if sources and kind in ("SEMI JOIN", "ANTI JOIN"):
                    clause += "".join(f" AND {guard}" for guard in guards)
                    continue
                filters += guards
            sources = in_sight
        parts = [
            self.make_condition(sources, filters, 0) for _ in range(self.pick(0, 1, 1, 2) or len(tables) == 1)
        ]
        parts += filters + [
            f"{alias}.name <> 'b'" for alias, table in sources if table == "t" and self.chance(0.3)
        ]
        self.dice.shuffle(parts)
        shown = [f"{alias}.{SOURCES[table][0][0]}" for alias, table in sources]
        shown = f"{self.pick(*shown)} AS mz, concat_ws('/', {', '.join(shown)}) AS label"
        where = f" WHERE {' AND '.join(parts)}" if parts else ""
        select = self.pick(f"SELECT {shown} FROM {clause}{where}", f"FROM {clause} SELECT {shown}{where}")
        if depth or self.chance(0.7):
            return select
        return self.pick(
            f"{select} ORDER BY ALL LIMIT 5",
            f"SELECT label, count(*) FROM ({select}) GROUP BY ALL",
            f"FROM ({select}) WHERE {self.make_window('mz', self.make_number())}",
            f"({select}) {self.pick('UNION ALL', 'EXCEPT')} ({self.make_select(1)})",
        )
