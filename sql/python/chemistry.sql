-- == Isotopes and peptides ==

-- An ion's isotopologues as a target list: name, mz, abundance. They are the natural pattern, in windows of `ppm` that do
-- not overlap, or M+0 to M+n of a `label` such as '13C'. `abundance` is the share of all ions of an unlabelled sample.
CREATE OR REPLACE MACRO isotopologues(formula, adduct, label := NULL, ppm := 10) AS TABLE
SELECT _row.name AS name, _row.mz AS mz, _row.abundance AS abundance
FROM (SELECT unnest(_mzpeak_isotopologues(formula::VARCHAR, adduct::VARCHAR, coalesce(label::VARCHAR, ''), coalesce(ppm::DOUBLE, 10))) AS _row);

-- The monoisotopic m/z of a peptide, such as 'PEPM[Oxidation]K', with `charge` protons gained, or lost if it is negative.
CREATE OR REPLACE MACRO peptide_mz(proforma, charge) AS
    _mzpeak_peptide_mz(proforma::VARCHAR, charge::DOUBLE);

-- A peptide's b and y ions, at each charge from 1 to `charge`: ion, charge, mz. `ions` chooses among the series
-- a, b, c, y and z, as in 'cz' for ETD.
CREATE OR REPLACE MACRO fragments(proforma, charge := 1, ions := 'by') AS TABLE
SELECT _row.ion AS ion, _row.charge AS charge, _row.mz AS mz
FROM (SELECT unnest(_mzpeak_fragments(proforma::VARCHAR, charge::DOUBLE, coalesce(ions::VARCHAR, 'by'))) AS _row);
