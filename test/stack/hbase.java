import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.LocalHBaseCluster;
import org.apache.hadoop.hbase.rest.RESTServer;
import org.apache.hadoop.hbase.zookeeper.MiniZooKeeperCluster;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;

/**
 * Starts ZooKeeper, a master, a region server and the REST gateway from hbase-site.xml, as HBase's standalone mode
 * does. Once the master takes requests, it writes the file `ready`.
 */
public class Launcher {
  public static void main(String[] arguments) {
    try {
      Configuration conf = HBaseConfiguration.create();
      DefaultMetricsSystem.setMiniClusterMode(true);
      var zooKeeper = new MiniZooKeeperCluster(conf);
      zooKeeper.addClientPort(conf.getInt("hbase.zookeeper.property.clientPort", 0));
      if (zooKeeper.startup(new File("data/zookeeper")) < 0) throw new IllegalStateException("ZooKeeper's port is taken");
      var cluster = new LocalHBaseCluster(conf, 1, 1);
      cluster.startup();
      new RESTServer(HBaseConfiguration.create()).run();
      while (cluster.getActiveMaster() == null || !cluster.getActiveMaster().isInitialized()) Thread.sleep(50);
      Files.writeString(Path.of("ready"), "");
    } catch (Throwable failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }
}
