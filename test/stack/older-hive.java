import java.io.File;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.ArrayList;

/**
 * Starts a HiveServer2 of release 2 or 3 from hive-site.xml. These releases cast their class loader to a
 * URLClassLoader, which the default one has not been since Java 9. So the class path is loaded again through one.
 */
public class Launcher {
  public static void main(String[] unused) {
    try {
      var urls = new ArrayList<URL>();
      for (String path : System.getProperty("java.class.path").split(File.pathSeparator)) {
        urls.add(new File(path).toURI().toURL());
      }
      var loader = new URLClassLoader(urls.toArray(new URL[0]), ClassLoader.getPlatformClassLoader());
      Thread.currentThread().setContextClassLoader(loader);
      Class<?> conf = loader.loadClass("org.apache.hadoop.hive.conf.HiveConf");
      Object server = loader.loadClass("org.apache.hive.service.server.HiveServer2").getConstructor().newInstance();
      server.getClass().getMethod("init", conf).invoke(server, conf.getConstructor().newInstance());
      server.getClass().getMethod("start").invoke(server);
    } catch (Throwable failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }
}
