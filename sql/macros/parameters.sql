-- The value, as text, of the first parameter with this accession or name; '' if it has no value; NULL if there is none.
CREATE MACRO param(parameters, term) AS
    list_transform(
        list_filter(parameters, lambda _p: _p.accession = term OR _p.name = term),
        lambda _p: coalesce(_p.value, '')
    )[1];

-- As param(), but a number, in the parameter's own unit; NULL if it is none.
CREATE MACRO param_number(parameters, term) AS TRY_CAST({schema}.param(parameters, term) AS DOUBLE);
