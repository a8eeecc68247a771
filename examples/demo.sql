-- Six compounds in the simulated run: where each elutes, how much there is, and how often it was fragmented.
WITH traces AS (
    SELECT name, round(arg_max(time, intensity), 2) AS apex_min, round(peak_area(time, intensity)) AS area
    FROM xics('examples/targets.csv', ppm := 5, zeros := true)
    GROUP BY name
)
SELECT name, round(adduct_mz(formula, adduct), 4) AS mz, apex_min, area::BIGINT AS area, count(precursor_mz) AS ms2_spectra
FROM 'examples/targets.csv'
JOIN traces USING (name)
LEFT JOIN spectra ON within_ppm(precursor_mz, adduct_mz(formula, adduct), 5)
GROUP BY ALL
ORDER BY apex_min;
