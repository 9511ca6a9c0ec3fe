// A group of several columns, whose levels are names such as `north / tea`.

const VALUE = /\/\s*(?:"((?:[^"]|"")*)"\s*(?=\/|$)|([^/]*))/g;

/** A model's columns as a table has them, with a category for each of a group's columns. */
export function tableColumns(columns) {
  return columns.flatMap((column) => {
    if (!(column.parts?.length > 0)) return column;
    const rows = column.levels.map(groupValues);
    return column.parts.map((name, place) => {
      const levels = [...new Set(rows.map((values) => values[place]))];
      return { ...column, name, levels, parts: [], isPart: true };
    });
  });
}

/** A value that is empty, or holds a slash or a quote, is quoted as in CSV. */
function groupValues(name) {
  const value = ([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare.trim();
  return [...`/${name}`.matchAll(VALUE)].map(value);
}
