package org.apache.hadoop.hive.ql.exec;

import java.util.ArrayList;
import java.util.Collection;
import org.apache.hive.com.esotericsoftware.kryo.Kryo;
import org.apache.hive.com.esotericsoftware.kryo.io.Input;
import org.apache.hive.com.esotericsoftware.kryo.serializers.CollectionSerializer;

/** Replaces Hive 3.1's class of this name, which reads private fields that Java 17 does not have. */
class SerializationUtilities$ArrayListSubListSerializer extends CollectionSerializer {
  @Override
  protected Collection<?> create(Kryo kryo, Input input, Class<Collection> type) {
    return new ArrayList<>();
  }
}
