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

-- A formula's atoms, as text, and its charge: C5H14NO+, [C5H14NO]+, C4H4O4-2, [C4H4O4]2- or C4H4O4 2-.
--
-- Here and below, list_transform([x], lambda _name: …)[1] only gives x a name.
CREATE OR REPLACE MACRO _formula_parts(formula) AS
    list_transform(
        [regexp_extract(
            replace(regexp_replace(regexp_replace(
                translate(trim(formula::VARCHAR), '₀₁₂₃₄₅₆₇₈₉−–⁻⁺', '0123456789---+'),
                '^\[(.*)\](\d*[+-]+\d*)$|^(.*)\((\d*[+-]+\d*)\)$', '\1\3 \2\4'),
                '[ ^](\d+)([+-])$', '\2\1'),
                ' ', ''),
            '^([^+-]*)(?:([+-])([1-9]\d?)|(\+*|-*))$', ['atoms', 'sign', 'count', 'signs']
        )],
        lambda _f: {
            atoms: replace(replace(replace(replace(_f.atoms, 'C''', '[13C]'), 'N''', '[15N]'), 'H''', '[2H]'), 'O''', '[18O]'),
            charge: coalesce(TRY_CAST(_f.sign || _f.count AS INTEGER), len(_f.signs) * if(_f.signs[1] = '-', -1, 1))
        }
    )[1];

-- The mass of the atoms of a formula without a charge, or NULL if it is not understood.
--
-- The parts are read from the right, with a stack of the multipliers of open parentheses. The state is
-- the mass so far followed by that stack.
CREATE OR REPLACE MACRO _atoms_mass(atoms) AS
    list_transform(
        [list_reduce(
            list_transform(
                list_reverse(regexp_extract_all(atoms, '\(|(\)|[A-Z][a-z]?|\[\d+[A-Z][a-z]?\])\d*')),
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
            WHEN len(_end) = 2 AND _end[1] > 0 AND regexp_full_match(atoms, '(\(|(\)|[A-Z][a-z]?|\[\d+[A-Z][a-z]?\])\d*)+') THEN _end[1]
        END
    )[1];

-- The monoisotopic mass of a formula such as C6H12O6, Ca(OH)2, C5[13C]H9D3O6 or C5H14NO+, in Da. An ion's electrons are counted.
--
-- A cast that fails stands in for error(), with which DuckDB would compute a constant formula anew for each row.
-- Fe3+ is refused, because its 3 could be a count or a charge.
CREATE OR REPLACE MACRO formula_mass(formula) AS
    list_transform([main._formula_parts(formula)], lambda _parts: coalesce(
        CASE WHEN NOT regexp_full_match(formula::VARCHAR, '[A-Z][a-z]?\d+[+-]')
            THEN main._atoms_mass(_parts.atoms) - _parts.charge * 5.48579909065e-4
        END,
        ('the formula "' || formula::VARCHAR || '" is not understood')::DOUBLE
    ))[1];

-- An adduct in the usual spelling: (M+H)+, MH+, [M+] and M+2H2+ get their brackets, and [M+FA]- is the acid's anion.
CREATE OR REPLACE MACRO _adduct_spelling(adduct) AS
    regexp_replace(regexp_replace(regexp_replace(regexp_replace(regexp_replace(
        translate(regexp_replace(adduct::VARCHAR, '^([\[(]?\d*)m', '\1M'), '−–⁻⁺²³ •·*.', '---+23'),
        '^\((.*)\)([\d+-]*)$', '[\1]\2'),
        '^(\[?)MH(\]?\+)$', '\1M+H\2'),
        '^\[M([+-])\]$', '[M]\1'),
        '^(\d*M[+-][2-9]H)([2-9][+-])$', '[\1]\2'),
        '^(\[?\d*M\+(?i:FA|Ac|HAc|AA|TFA))(\]?|\]?-|\]1-|\]-1)$', '\1-H\2');

-- For a name in an adduct, in any case: its formula, the charge that gaining it usually brings, and that of losing it.
CREATE OR REPLACE MACRO _adduct_group(name) AS
    string_split(split_part(split_part(replace('
        h=H,1,-1 li=Li,1,-1 na=Na,1,-1 k=K,1,-1 nh4=NH4,1,-1 cl=Cl,-1,1 br=Br,-1,1 hcoo=CHO2,-1,1 ch3coo=C2H3O2,-1,1
        formate=CHO2,-1,0 cooh=CHO2,-1,0 cho2=CHO2,-1,0 hco2=CHO2,-1,0 acetate=C2H3O2,-1,0 oac=C2H3O2,-1,0 aco=C2H3O2,-1,0
        c2h3o2=C2H3O2,-1,0 ch3co2=C2H3O2,-1,0 cf3coo=C2F3O2,-1,0 fa=CH2O2,0,0 ac=C2H4O2,0,0 aa=C2H4O2,0,0 hac=C2H4O2,0,0
        hoac=C2H4O2,0,0 acoh=C2H4O2,0,0 tfa=C2HF3O2,0,0 acn=C2H3N,0,0 mecn=C2H3N,0,0 meoh=CH4O,0,0 etoh=C2H6O,0,0
        dmso=C2H6OS,0,0 isoprop=C3H8O,0,0 ipa=C3H8O,0,0 h2o=H2O,0,0
    ', chr(10), ' ') || lower(name) || '=' || name || ',0,0', ' ' || lower(name) || '=', 2), ' ', 1), ',');

-- An adduct's copies of M, the mass that its isotope labels add to each, its terms, and its charge (NULL if it is not understood).
--
-- The usual_charge, which the terms bring, counts if the adduct states none. Labels are Skyline's: [M6C13+H] has six 13C.
CREATE OR REPLACE MACRO _adduct_parts(adduct) AS
    list_transform(
        [regexp_extract(
            main._adduct_spelling(adduct),
            '^(\[?(\d*)M)((?:\d*(?:C13|N15|O18|H2|D))*)((?:[+-]\d*[A-Za-z][A-Za-z0-9()]*)*)(?:\](\d*)([+-]*)(\d*)|([+-]*))$',
            ['opening', 'copies', 'labels', 'terms', 'before', 'signs', 'after', 'bare']
        )],
        lambda _a: list_transform(
            [list_transform(regexp_extract_all(_a.terms, '[+-][^+-]+'), lambda _term: list_transform(
                [main._adduct_group(regexp_extract(_term, '^.\d*(.*)', 1))],
                lambda _group: {
                    sign: if(_term[1] = '+', 1, -1),
                    count: coalesce(TRY_CAST(regexp_extract(_term, '^.(\d*)', 1) AS DOUBLE), 1),
                    formula: _group[1],
                    charge: _group[if(_term[1] = '+', 2, 3)]::INTEGER
                }
            )[1])],
            lambda _terms: list_transform([coalesce(list_sum(list_transform(_terms, lambda _piece: _piece.count * _piece.charge)), 0)], lambda _usual: {
                copies: coalesce(TRY_CAST(_a.copies AS DOUBLE), 1),
                label_mass: coalesce(list_sum(list_transform(
                    regexp_extract_all(_a.labels, '\d*(C13|N15|O18|H2|D)'),
                    lambda _label: coalesce(TRY_CAST(regexp_extract(_label, '^\d*') AS DOUBLE), 1) * CASE ltrim(_label, '0123456789')
                        WHEN 'C13' THEN 1.0033548378 WHEN 'N15' THEN 0.9970348934 WHEN 'O18' THEN 2.00424638044 ELSE 1.00627674573
                    END::DOUBLE
                )), 0),
                terms: _terms,
                usual_charge: _usual,
                charge: CASE
                    WHEN _a.opening = '' THEN NULL
                    WHEN _a.before || _a.signs || _a.bare = '' THEN _usual
                    WHEN regexp_full_match(_a.before || _a.signs || _a.bare || _a.after, '\d*[+-]|[+-]\d*|\++|-+')
                    THEN if((_a.signs || _a.bare)[1] = '+', 1, -1) * coalesce(TRY_CAST(_a.before || _a.after AS DOUBLE), len(_a.signs || _a.bare))
                END
            })[1]
        )[1]
    )[1];

-- The m/z, in Th, of a formula or a neutral mass as an adduct such as [M+H]+, M-H, [2M+Na]+, [M+2H]2+, [M+OAc]- or [M+H-H2O]+. Electrons are counted. A charged formula such as C5H14NO+ needs an adduct that agrees with it, such as [M]+.
CREATE OR REPLACE MACRO adduct_mz(molecule, adduct) AS
    list_transform(
        [{
            adduct: main._adduct_parts(adduct),
            mass: coalesce(TRY_CAST(molecule::VARCHAR AS DOUBLE), main.formula_mass(molecule)),
            charge: main._formula_parts(molecule).charge
        }],
        lambda _m: list_transform(
            [if(_m.adduct.charge = 0, _m.adduct.copies * _m.charge, _m.adduct.charge)],
            lambda _z: CASE
                WHEN molecule IS NULL OR adduct IS NULL THEN NULL
                WHEN _m.charge != 0 AND _z != _m.adduct.copies * _m.charge + _m.adduct.usual_charge
                THEN ('the formula "' || molecule::VARCHAR || '" has a charge that the adduct "' || adduct || '" does not agree with')::DOUBLE
                ELSE coalesce(
                    (
                        _m.adduct.copies * (_m.mass + _m.charge * 5.48579909065e-4 + _m.adduct.label_mass)
                        + list_reduce(
                            list_transform(_m.adduct.terms, lambda _piece: _piece.sign * _piece.count * main._atoms_mass(_piece.formula)),
                            lambda _sum, _next: _sum + _next, 0::DOUBLE
                        )
                        - _z * 5.48579909065e-4
                    ) / abs(nullif(_z, 0)),
                    ('the adduct "' || adduct || '" is not understood; write it like [M+H]+')::DOUBLE
                )
            END
        )[1]
    )[1];
