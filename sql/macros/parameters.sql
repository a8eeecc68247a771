-- == Parameters ==

-- The value, as text, of the first parameter with this accession or, in any case, name; '' if it has no value; NULL if there is none.
CREATE OR REPLACE MACRO param(parameters, term) AS
    list_transform(
        list_filter(parameters, lambda _p: _p.accession = term OR lower(_p.name) = lower(term)),
        lambda _p: coalesce(_p.value, '')
    )[1];

-- As param(), but a number, in the parameter's own unit; NULL if it is none.
CREATE OR REPLACE MACRO param_number(parameters, term) AS TRY_CAST(main.param(parameters, term) AS DOUBLE);
