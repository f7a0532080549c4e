import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Paths;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hive.ql.exec.vector.*;
import org.apache.orc.OrcFile;
import org.apache.orc.TypeDescription;

/** Arguments: an ORC schema, a CSV file without quotes or NULLs, and the ORC file to write. */
public class WriteOrc {
  public static void main(String[] args) throws Exception {
    var schema = TypeDescription.fromString(args[0]);
    var batch = schema.createRowBatch();
    var options = OrcFile.writerOptions(new Configuration()).setSchema(schema);
    try (var lines = Files.newBufferedReader(Paths.get(args[1]));
        var writer = OrcFile.createWriter(new Path(args[2]), options)) {
      for (String line; (line = lines.readLine()) != null; ) {
        String[] cells = line.split(",");
        for (int at = 0; at < cells.length; at++) set(batch.cols[at], batch.size, cells[at]);
        if (++batch.size < batch.getMaxSize()) continue;
        writer.addRowBatch(batch);
        batch.reset();
      }
      writer.addRowBatch(batch);
    }
  }

  static void set(ColumnVector column, int row, String cell) {
    if (column instanceof BytesColumnVector texts) texts.setVal(row, cell.getBytes(StandardCharsets.UTF_8));
    else if (column instanceof DoubleColumnVector doubles) doubles.vector[row] = Double.parseDouble(cell);
    else ((LongColumnVector) column).vector[row] = cell.equals("true") ? 1 : cell.equals("false") ? 0 : Long.parseLong(cell);
  }
}
