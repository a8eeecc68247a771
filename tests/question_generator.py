"""The seeded queries of query_generator.py, in the shapes that need only some spectra or some columns."""

import re

from query_generator import MASSES, Query


class SmallQuestion(Query):
    def make_key_join(self, signal):
        """A FROM clause that joins the signal, as p, to some spectra, as i."""
        bodies = [
            "FROM ids WHERE score > 2",
            "FROM ids USING SAMPLE 4 ROWS (reservoir, 1)",
            "FROM ids ORDER BY ALL LIMIT 4",
        ]
        table = self.pick("ids", "ids", "chosen", f"({self.pick(*bodies)})", "spectra")
        if table == "chosen":
            self.ctes.append(f"chosen AS ({self.pick(*bodies)})")
        index, run = "i.spectrum_index", "i.run"
        if table != "spectra":
            index, run = self.pick(index, "i.place", "place"), self.pick(run, "file", "lower(i.file)")
        keys = f"p.run = {run} {self.pick('AND', 'AND', 'AND', 'OR')} {index} {self.pick('=', '=', '=', '<')} p.spectrum_index"
        condition = self.pick(
            *["USING (run, spectrum_index)"] * 3, "USING (spectrum_index)", f"ON {keys}", f"ON {keys}"
        )
        kind = self.pick(*[""] * 8, "LEFT", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI")
        sides = [f"{signal} p", f"{table} i"]
        if kind not in ("SEMI", "ANTI"):
            self.dice.shuffle(sides)
        where = ""
        if kind not in ("SEMI", "ANTI") and self.chance(0.4):
            where = f" WHERE {self.pick('i.spectrum_index < 3', 'p.run IS NULL', 'i.run IS NULL', 'p.ms_level = 2')}"
        return self.pick(
            *[f"{sides[0]} {kind} JOIN {sides[1]} {condition}{where}"] * 6,
            f"{sides[0]}, {sides[1]} WHERE {keys}",
            f"{sides[0]} NATURAL JOIN {sides[1]}",
        )

    def make_query(self):
        """A query that needs only some spectra or some columns, or that seems to."""
        if self.chance(0.15):
            trace = f"xic({self.pick(*MASSES)}, {self.pick(10, 1e5)})"
            return (
                f"SELECT run, spectrum_index, time, intensity FROM {trace} WHERE {self.make_time_limit('')}"
            )
        signal = self.pick("points", "points", "peaks")
        alone = self.pick(f"{signal} p", f"{signal} p WHERE {self.make_time_limit('')}")
        clause = self.make_key_join(signal) if self.chance(0.6) else alone
        shown = self.pick(
            *[
                "count(*)",
                "p.run, p.spectrum_index, count(*)",
                "p.time, sum(intensity)",
                "p.intensity, count(*)",
            ]
            * 4,
            *(
                "p.spectrum_index, p.mz, p.intensity",
                "p.*",
                "*",
                "p::VARCHAR",
                "count(DISTINCT p)",
                "max(#5)",
            ),
            *("max(COLUMNS('^m'))", "p.* EXCLUDE (time)", "(SELECT count(*) FROM u WHERE y > mz)"),
        )
        return self.pick(
            f"SELECT {shown} FROM {clause}", f"FROM {clause} SELECT {shown}"
        ) + " GROUP BY ALL" * bool(re.search(r", (count|sum)\(", shown))
