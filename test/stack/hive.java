import com.unboundid.ldap.listener.InMemoryDirectoryServer;
import com.unboundid.ldap.listener.InMemoryDirectoryServerConfig;
import com.unboundid.ldap.listener.InMemoryListenerConfig;
import java.io.FileReader;
import java.net.InetAddress;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;
import org.apache.hadoop.hive.conf.HiveConf;
import org.apache.hive.service.cli.CLIService;
import org.apache.hive.service.cli.thrift.ThriftBinaryCLIService;
import org.apache.hive.service.cli.thrift.ThriftCLIService;
import org.apache.hive.service.cli.thrift.ThriftHttpCLIService;
import org.apache.hive.service.server.HiveServer2;
import org.eclipse.jetty.server.ServerConnector;
import org.eclipse.jetty.servlet.ServletContextHandler;

/**
 * Starts a HiveServer2 from hive-site.xml. Each argument is a file of properties for one more of Hive's own listeners
 * in front of it, so that one JVM offers every login and transport. Once all take sessions, it writes its process id
 * to the file `ready`.
 */
public class Launcher {
  public static void main(String[] listeners) {
    try {
      HiveConf conf = new HiveConf();
      String directory = conf.get("hive.server2.authentication.ldap.url");
      if (directory != null) startDirectory(URI.create(directory).getPort());
      HiveServer2 server = new HiveServer2();
      server.init(conf);
      server.start();
      for (String file : listeners) listen(server.getCliService(), new HiveConf(conf), file);
      Files.writeString(Path.of("ready"), String.valueOf(ProcessHandle.current().pid()));
    } catch (Throwable failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }

  static void startDirectory(int port) throws Exception {
    var config = new InMemoryDirectoryServerConfig("dc=test");
    config.setListenerConfigs(InMemoryListenerConfig.createLDAPConfig("ldap", InetAddress.getLoopbackAddress(), port, null));
    var directory = new InMemoryDirectoryServer(config);
    directory.importFromLDIF(true, "users.ldif");
    directory.startListening();
  }

  static void listen(CLIService service, HiveConf conf, String file) throws Exception {
    Properties own = new Properties();
    own.load(new FileReader(file));
    for (String name : own.stringPropertyNames()) conf.set(name, own.getProperty(name));
    boolean http = conf.get("hive.server2.transport.mode").equals("http");
    ThriftCLIService listener = http ? new LoopbackHttp(service) : new ThriftBinaryCLIService(service);
    listener.init(conf);
    listener.start();
  }

  /** Hive's HTTP listener ignores the bind host. This method is the last that it calls before it binds. */
  static class LoopbackHttp extends ThriftHttpCLIService {
    LoopbackHttp(CLIService service) {
      super(service);
    }

    @Override
    public void constrainHttpMethods(ServletContextHandler context, boolean allowOptions) {
      super.constrainHttpMethods(context, allowOptions);
      for (var connector : server.getConnectors()) ((ServerConnector) connector).setHost("127.0.0.1");
    }
  }
}
