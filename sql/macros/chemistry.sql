-- == Formulas and adducts ==

-- The mass of an element's most abundant isotope, or of a named one such as [13C], in Da (NIST values).
CREATE OR REPLACE MACRO _atom_mass(symbol) AS
    TRY_CAST(split_part(split_part('
        H=1.00782503207 He=4.00260325415 Li=7.01600455 Be=9.0121822 B=11.0093054 C=12.0 N=14.0030740048
        O=15.99491461956 F=18.99840322 Ne=19.9924401754 Na=22.9897692809 Mg=23.9850417 Al=26.98153863
        Si=27.9769265325 P=30.97376163 S=31.972071 Cl=34.96885268 Ar=39.9623831225 K=38.96370668
        Ca=39.96259098 Sc=44.9559119 Ti=47.9479463 V=50.9439595 Cr=51.9405075 Mn=54.9380451 Fe=55.9349375
        Co=58.933195 Ni=57.9353429 Cu=62.9295975 Zn=63.9291422 Ga=68.9255736 Ge=73.9211778 As=74.9215965
        Se=79.9165213 Br=78.9183371 Kr=83.911507 Rb=84.911789738 Sr=87.9056121 Y=88.9058483 Zr=89.9047044
        Nb=92.9063781 Mo=97.9054082 Ru=101.9043493 Rh=102.905504 Pd=105.903486 Ag=106.905097 Cd=113.9033585
        In=114.903878 Sn=119.9021947 Sb=120.9038157 Te=129.9062244 I=126.904473 Xe=131.9041535
        Cs=132.905451933 Ba=137.9052472 La=138.9063533 Ce=139.9054387 Pr=140.9076528 Nd=141.9077233
        Sm=151.9197324 Eu=152.9212303 Gd=157.9241039 Tb=158.9253468 Dy=163.9291748 Ho=164.9303221
        Er=165.9302931 Tm=168.9342133 Yb=173.9388621 Lu=174.9407718 Hf=179.94655 Ta=180.9479958 W=183.9509312
        Re=186.9557531 Os=191.9614807 Ir=192.9629264 Pt=194.9647911 Au=196.9665687 Hg=201.970643
        Tl=204.9744275 Pb=207.9766521 Bi=208.9803987 Th=232.0380553 U=238.0507882 D=2.0141017778
        [2H]=2.0141017778 [3H]=3.0160492777 [12C]=12.0 [13C]=13.0033548378 [14C]=14.003241989
        [14N]=14.0030740048 [15N]=15.0001088982 [16O]=15.99491461956 [17O]=16.9991317 [18O]=17.999161
        [33S]=32.97145876 [34S]=33.9678669 [35Cl]=34.96885268 [37Cl]=36.96590259 [79Br]=78.9183371
        [81Br]=80.9162906
    ', ' ' || symbol || '=', 2), ' ', 1) AS DOUBLE);

-- The monoisotopic mass of a neutral formula such as C6H12O6, Ca(OH)2 or C5[13C]H9D3O6, in Da.
--
-- The parts are read from the right, with a stack of the multipliers of open parentheses. The state is
-- the mass so far followed by that stack. Each list_transform([x], …)[1] only gives x a name. A cast that
-- fails stands in for error(), with which DuckDB would compute a constant formula anew for each row.
CREATE OR REPLACE MACRO formula_mass(formula) AS
    list_transform([translate(formula::VARCHAR, '₀₁₂₃₄₅₆₇₈₉ ', '0123456789')], lambda _f: list_transform(
        [list_reduce(
            list_transform(
                list_reverse(regexp_extract_all(_f, '\(|(\)|[A-Z][a-z]?|\[\d+[A-Z][a-z]?\])\d*')),
                lambda _part: [
                    CASE _part[1] WHEN '(' THEN -1 WHEN ')' THEN 0 ELSE main._atom_mass(rtrim(_part, '0123456789')) END,
                    coalesce(TRY_CAST(regexp_extract(_part, '\d+$') AS DOUBLE), 1)
                ]
            ),
            lambda _state, _p: CASE _p[1]
                WHEN -1 THEN if(len(_state) > 2, _state[:-2], [NULL, NULL])
                WHEN 0 THEN _state || [_state[-1] * _p[2]]
                ELSE [_state[1] + _p[1] * _p[2] * _state[-1]] || _state[2:]
            END,
            [0, 1]::DOUBLE[]
        )],
        lambda _end: CASE
            WHEN _f IS NULL THEN NULL
            WHEN len(_end) = 2 AND _end[1] > 0 AND regexp_full_match(_f, '(\(|(\)|[A-Z][a-z]?|\[\d+[A-Z][a-z]?\])\d*)+')
            THEN _end[1]
            ELSE ('the formula "' || _f || '" is not understood')::DOUBLE
        END
    )[1])[1];

-- The m/z, in Th, of a formula or a neutral mass as an adduct such as [M+H]+, M-H, [2M+Na]+, [M+2H]2+ or [M+H-H2O]+. Electrons are counted.
--
-- Each term becomes its mass and the charge that it usually brings, which counts if the adduct states none.
CREATE OR REPLACE MACRO adduct_mz(molecule, adduct) AS
    list_transform(
        [regexp_extract(
            translate(adduct::VARCHAR, '−–⁻⁺ •.', '---+'),
            '^\[?(\d*)M((?:[+-]\d*[A-Z][A-Za-z0-9()]*?)*)(?:\](\d*)([+-]*)(\d*)|([+-]*))$',
            ['copies', 'terms', 'before', 'signs', 'after', 'bare']
        )],
        lambda _a: list_transform(
            [list_transform(
                list_prepend(coalesce(nullif('+' || _a.copies, '+'), '+1') || 'M', regexp_extract_all(_a.terms, '[+-][^+-]+')),
                lambda _term: list_transform([regexp_extract(_term, '^([+-])(\d*)(.*)', ['sign', 'count', 'what'])], lambda _t: {
                    times: (_t.sign || coalesce(nullif(_t.count, ''), '1'))::DOUBLE,
                    mass: coalesce(
                        CASE WHEN _t.what = 'M' THEN TRY_CAST(molecule::VARCHAR AS DOUBLE) END,
                        main.formula_mass(CASE _t.what
                            WHEN 'M' THEN molecule::VARCHAR WHEN 'FA' THEN 'CH2O2' WHEN 'ACN' THEN 'C2H3N' WHEN 'MeOH' THEN 'CH4O'
                            WHEN 'Hac' THEN 'C2H4O2' WHEN 'HAc' THEN 'C2H4O2' WHEN 'TFA' THEN 'C2HF3O2' WHEN 'DMSO' THEN 'C2H6OS'
                            WHEN 'IsoProp' THEN 'C3H8O' ELSE _t.what
                        END)
                    ),
                    charge: list_contains(['H', 'Li', 'Na', 'K', 'NH4'], _t.what)::INTEGER
                        - list_contains(['Cl', 'Br', 'HCOO', 'CH3COO'], _t.what)::INTEGER
                })[1]
            )],
            lambda _terms: list_transform(
                [CASE
                    WHEN _a.signs || _a.bare = '' THEN list_sum(list_transform(_terms, lambda _t: _t.times * _t.charge))
                    WHEN regexp_full_match(_a.before || _a.signs || _a.bare || _a.after, '\d*[+-]|[+-]\d*|\++|-+')
                    THEN if((_a.signs || _a.bare)[1] = '+', 1, -1) * coalesce(TRY_CAST(_a.before || _a.after AS DOUBLE), len(_a.signs || _a.bare))
                END],
                lambda _z: CASE
                    WHEN molecule IS NULL OR adduct IS NULL THEN NULL
                    WHEN _z != 0 THEN (list_sum(list_transform(_terms, lambda _t: _t.times * _t.mass)) - _z * 5.48579909065e-4) / abs(_z)
                    ELSE ('the adduct "' || adduct || '" is not understood; write it like [M+H]+')::DOUBLE
                END
            )[1]
        )[1]
    )[1];

-- The sign of the charge of a formula as an adduct, or NULL without an adduct.
CREATE OR REPLACE MACRO _ion_charge(formula, adduct) AS
    CASE WHEN regexp_matches(adduct, '\+\d*$|^\[?\d*M\+\d*(H|Na|K|NH4)\]?$') THEN 1 WHEN regexp_matches(adduct, '-\d*$|^\[?\d*M-\d*H\]?$') THEN -1 END;
