// Mends two faults of Bokeh's table.
export default ({table}) => {
  // It draws its cells again only when the number of rows changes.
  table.source.properties.data.change.connect(() => table.view.change.emit())

  // While hidden it shrinks every column to the same least width, and so forgets their shares.
  for (const column of table.columns) {
    const plain = column.toColumn.bind(column)
    column.toColumn = () => ({...plain(), minWidth: column.width / 2})
  }
  table.change.emit()
}
