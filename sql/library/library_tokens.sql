-- One row per token of each entry's vector.
SELECT
    identifier,                                                            -- The entry.
    token,                                                                 -- Any text; usually peak@ and an m/z.
    weight,                                                                -- Usually the root of the relative intensity.
    TRY_CAST(regexp_extract(token, '^peak@(.+)', 1) AS DOUBLE) AS mz,      -- The m/z in a peak token, in Th.
FROM (SELECT identifier, unnest(tokens) AS token, unnest(weights) AS weight FROM {library})
