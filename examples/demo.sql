-- Peak areas of eight compounds in the simulated study: three controls and three treated samples.
-- NULL is a compound that was not found.
PIVOT (SELECT name, round(mz, 4) AS mz, run, area::BIGINT AS area FROM quantify('examples/compounds.csv'))
ON run USING first(area)
ORDER BY mz, name;
