import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintWriter;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hbase.*;
import org.apache.hadoop.hbase.client.*;
import org.apache.hadoop.hbase.io.hfile.*;
import org.apache.hadoop.hbase.regionserver.*;

/**
 * HBase's own client and HFile reader. It takes a command on each line, and answers with lines of words and then
 * `done` or `failed: ...`. Bytes are in hexadecimal.
 */
public class Client {
  static final HexFormat HEX = HexFormat.of();
  static final Configuration conf = HBaseConfiguration.create();
  static final PrintWriter out = new PrintWriter(System.out);
  static Connection connection;

  public static void main(String[] arguments) throws Exception {
    var in = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = in.readLine()) != null; out.flush()) {
      String[] words = line.split("\t");
      try {
        if (words[0].equals("read")) read(new Path(words[1]));
        else ask(words[0], TableName.valueOf(words[1]), Arrays.copyOfRange(words, 2, words.length));
        out.println("done");
      } catch (Throwable failure) {
        out.println("failed: " + failure.toString().replace('\n', ' '));
      }
    }
    System.exit(0);
  }

  static void ask(String command, TableName name, String[] rest) throws Exception {
    if (connection == null) connection = ConnectionFactory.createConnection(conf);
    try (Admin admin = connection.getAdmin(); Table table = connection.getTable(name)) {
      switch (command) {
        case "create" -> {
          var families = Arrays.stream(rest[0].split(",")).map(ColumnFamilyDescriptorBuilder::of).toList();
          var descriptor = TableDescriptorBuilder.newBuilder(name).setColumnFamilies(families).build();
          if (rest.length == 1) admin.createTable(descriptor);
          else admin.createTable(descriptor, Arrays.stream(rest).skip(1).map(HEX::parseHex).toArray(byte[][]::new));
        }
        case "scan" -> {
          try (ResultScanner rows = table.getScanner(new Scan().setCacheBlocks(false))) {
            for (Result row : rows) print(row);
          }
        }
        case "get" -> {
          for (Result row : table.get(Arrays.stream(rest).map(key -> new Get(HEX.parseHex(key))).toList())) print(row);
        }
        case "compact" -> {
          admin.majorCompact(name);
          while (admin.getRegionMetrics(admin.getRegionServers().iterator().next(), name).stream()
              .anyMatch(region -> region.getStoreFileCount() > region.getStoreCount())) Thread.sleep(100);
        }
        default -> throw new IllegalArgumentException(command);
      }
    }
  }

  static void print(Result row) {
    if (!row.isEmpty()) for (Cell cell : row.rawCells()) print(cell);
  }

  static void print(Cell cell) {
    out.println(String.join(" ", HEX.formatHex(CellUtil.cloneRow(cell)), HEX.formatHex(CellUtil.cloneFamily(cell)),
        HEX.formatHex(CellUtil.cloneQualifier(cell)), HEX.formatHex(CellUtil.cloneValue(cell)),
        String.valueOf(cell.getTimestamp()), cell.getType().name()));
  }

  /** Prints facts about a file and then its cells, each of which it also seeks through the index and the Bloom filter. */
  static void read(Path path) throws Exception {
    var files = new org.apache.hadoop.hbase.fs.HFileSystem(conf, true);
    var file = new HStoreFile(StoreFileInfo.createStoreFileInfoForHFile(conf, files, path, true), BloomType.ROW, CacheConfig.DISABLED);
    file.initReader();
    StoreFileReader store = file.getReader();
    HFile.Reader reader = store.getHFileReader();
    HFile.getAndResetChecksumFailuresCount();
    List<Cell> cells = new ArrayList<>();
    HFileScanner scanner = reader.getScanner(conf, false, true);
    for (boolean more = scanner.seekTo(); more; more = scanner.next()) cells.add(KeyValueUtil.copyToNewKeyValue(scanner.getCell()));
    var bloom = (CompoundBloomFilter) org.apache.hadoop.hbase.util.BloomFilterFactory.createFromMeta(reader.getGeneralBloomFilterMetadata(), reader);
    int strangers = 0;
    Cell previous = null;
    for (Cell cell : cells) {
      if (previous != null && reader.getComparator().compare(previous, cell) >= 0) throw new IllegalStateException("out of order: " + cell);
      if (scanner.seekTo(cell) != 0) throw new IllegalStateException("not in the index: " + cell);
      if (previous != null && !(scanner.seekBefore(cell) && CellUtil.equals(scanner.getCell(), previous))) throw new IllegalStateException("no way back from " + cell);
      byte[] row = CellUtil.cloneRow(cell);
      if (!bloom.contains(row, 0, row.length, null)) throw new IllegalStateException("not in the Bloom filter: " + cell);
      if (bloom.contains(Arrays.copyOf(row, row.length + 3), 0, row.length + 3, null)) strangers++;
      previous = cell;
    }
    if (!CellUtil.equals(reader.getLastKey().get(), previous)) throw new IllegalStateException("wrong last key");
    if (HFile.getAndResetChecksumFailuresCount() > 0) throw new IllegalStateException("wrong checksum");
    FixedFileTrailer trailer = reader.getTrailer();
    out.println(trailer.getMajorVersion() + " " + trailer.getCompressionCodec() + " " + trailer.getNumDataIndexLevels() + " "
        + trailer.getEntryCount() + " " + HEX.formatHex(CellUtil.cloneRow(reader.midKey().get())) + " " + strangers);
    cells.forEach(Client::print);
    file.closeStoreFile(false);
  }
}
