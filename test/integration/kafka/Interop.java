import com.fasterxml.jackson.databind.ObjectMapper;
import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.time.*;
import java.util.*;
import org.apache.avro.Conversions;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.data.TimeConversions;
import org.apache.avro.generic.*;
import org.apache.avro.message.*;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;

/** Java's side of java.test.ts. It knows of our formats only what docs/formats.md says. */
public class Interop {
  static final ObjectMapper JSON = new ObjectMapper();
  static final GenericData MODEL = new GenericData();
  static final HexFormat HEX = HexFormat.of();
  static String brokers;

  public static void main(String[] args) throws Exception {
    brokers = args[0];
    String schemas = args[1], fromCsv = args[2], typed = args[3], theirs = args[4], group = args[5];
    MODEL.addLogicalTypeConversion(new Conversions.DecimalConversion());
    MODEL.addLogicalTypeConversion(new TimeConversions.DateConversion());
    MODEL.addLogicalTypeConversion(new TimeConversions.TimeMicrosConversion());
    MODEL.addLogicalTypeConversion(new TimeConversions.TimestampMillisConversion());
    MODEL.addLogicalTypeConversion(new TimeConversions.TimestampMicrosConversion());
    MODEL.addLogicalTypeConversion(new TimeConversions.LocalTimestampMicrosConversion());

    var store = new SchemaStore.Cache();
    for (var record : consume(schemas)) store.addSchema(new Schema.Parser().parse(text(record.value())));
    var decoder = new BinaryMessageDecoder<GenericRecord>(MODEL, null, store);
    var report = Map.of("fromCsv", decode(fromCsv, decoder), "typed", decode(typed, decoder), "group", describe(group));
    produce(schemas, theirs);
    try (var producer = producer(Map.of())) {
      producer.send(new ProducerRecord<>(fromCsv, spread("7") % 8, utf8("[\"7\"]"), null)).get();
    }
    System.out.write(JSON.writeValueAsBytes(report));
    System.out.flush();
  }

  static List<ConsumerRecord<byte[], byte[]>> consume(String topic) {
    Map<String, Object> config = Map.of("bootstrap.servers", brokers, "isolation.level", "read_committed");
    try (var consumer = new KafkaConsumer<>(config, new ByteArrayDeserializer(), new ByteArrayDeserializer())) {
      var partitions = consumer.partitionsFor(topic).stream().map(p -> new TopicPartition(topic, p.partition())).toList();
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      var ends = consumer.endOffsets(partitions);
      var records = new ArrayList<ConsumerRecord<byte[], byte[]>>();
      while (partitions.stream().anyMatch(p -> consumer.position(p) < ends.get(p))) {
        consumer.poll(Duration.ofMillis(100)).forEach(records::add);
      }
      return records;
    }
  }

  static List<Object> decode(String topic, BinaryMessageDecoder<GenericRecord> decoder) throws Exception {
    var rows = new ArrayList<Object>();
    for (var record : consume(topic)) {
      var row = decoder.decode(record.value());
      var cells = new LinkedHashMap<String, String>();
      for (var field : row.getSchema().getFields()) {
        cells.put(Objects.requireNonNullElse(field.getProp("nebula-connect.name"), field.name()), show(row.get(field.pos())));
      }
      var key = JSON.readValue(record.key(), String[].class);
      var origin = text(record.headers().lastHeader("origin").value());
      rows.add(Map.of("key", key, "spread", spread(key), "partition", record.partition(), "origin", origin, "cells", cells));
    }
    return rows;
  }

  static String show(Object value) {
    if (value instanceof ByteBuffer bytes) return "bytes " + HEX.formatHex(bytes.array(), 0, bytes.limit());
    return value == null ? null : value.getClass().getSimpleName() + " " + value;
  }

  static int spread(String... parts) {
    int h = 0x811c9dc5;
    for (String part : parts) {
      if (part.matches("[+-]?[0-9.]+")) part = new BigDecimal(part).toBigIntegerExact().toString();
      for (byte b : utf8(part)) h = (h ^ (b & 0xff)) * 0x01000193;
      h = (h ^ 0xff) * 0x01000193;
    }
    h = (h ^ (h >>> 16)) * 0x85ebca6b;
    h = (h ^ (h >>> 13)) * 0xc2b2ae35;
    return (h ^ (h >>> 16)) & 0x3fffffff;
  }

  static Object describe(String group) throws Exception {
    try (var admin = Admin.create(Map.of("bootstrap.servers", brokers))) {
      var description = admin.describeConsumerGroups(List.of(group)).all().get().get(group);
      var shares = description.members().stream()
          .map(member -> member.assignment().topicPartitions().stream().map(Object::toString).sorted().toList()).toList();
      var offsets = new HashMap<String, Long>();
      admin.listConsumerGroupOffsets(group).partitionsToOffsetAndMetadata().get()
          .forEach((partition, commit) -> offsets.put(partition.toString(), commit.offset()));
      return Map.of("state", description.groupState().toString(), "shares", shares, "offsets", offsets);
    }
  }

  static final Schema EVENT = new Schema.Parser().parse("""
      {"type": "record", "name": "Event", "namespace": "com.example", "fields": [
        {"name": "label", "type": "string"},
        {"name": "n", "type": "long"},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 4}},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "tags", "type": {"type": "map", "values": {"type": "array", "items": "double"}}},
        {"name": "noise", "type": ["null", "bytes"]}]}
      """);
  static final BinaryMessageEncoder<GenericRecord> ENCODER = new BinaryMessageEncoder<>(MODEL, EVENT);

  /** A partition for each codec, with the same transactions in each. */
  static void produce(String schemas, String topic) throws Exception {
    long fingerprint = SchemaNormalization.parsingFingerprint64(EVENT);
    var key = HEX.formatHex(ByteBuffer.allocate(8).order(ByteOrder.LITTLE_ENDIAN).putLong(fingerprint).array());
    try (var producer = producer(Map.of())) {
      producer.send(new ProducerRecord<>(schemas, 0, utf8(key), utf8(EVENT.toString()))).get();
    }
    var codecs = List.of("gzip", "snappy", "lz4", "zstd");
    for (int partition = 0; partition < codecs.size(); partition++) {
      var place = new TopicPartition(topic, partition);
      try (var a = transactional(place + "a", codecs.get(partition)); var b = transactional(place + "b", codecs.get(partition))) {
        a.beginTransaction();
        write(a, place, "aborted outer", 3);
        b.beginTransaction();
        write(b, place, "aborted inner", 3);
        b.abortTransaction();
        b.beginTransaction();
        write(b, place, "committed within \u00e9\ud83d\ude00", 2000);
        write(a, place, "aborted outer", 3);
        a.abortTransaction();
        a.beginTransaction();
        write(a, place, "committed after", 3);
        b.commitTransaction();
        a.commitTransaction();
      }
    }
  }

  /** The one record of noise makes blocks that a codec cannot shrink. */
  static void write(Producer<byte[], byte[]> producer, TopicPartition place, String label, int count) throws Exception {
    var noise = new byte[150_000];
    new Random(1).nextBytes(noise);
    for (int n = 0; n < count; n++) {
      var event = new GenericRecordBuilder(EVENT)
          .set("label", label).set("n", Long.MIN_VALUE + n).set("price", new BigDecimal("-12345678901234567890.1230"))
          .set("at", Instant.parse("1969-12-31T23:59:59.999Z")).set("tags", Map.of("x", List.of(0.1, 1e21)))
          .set("noise", n == 1000 ? ByteBuffer.wrap(noise) : null).build();
      var value = ENCODER.encode(event);
      producer.send(new ProducerRecord<>(place.topic(), place.partition(), new byte[4], Arrays.copyOf(value.array(), value.limit())));
    }
    producer.flush();
  }

  static Producer<byte[], byte[]> transactional(String id, String codec) {
    var producer = producer(Map.of("transactional.id", id, "compression.type", codec, "batch.size", 900_000, "linger.ms", 60_000));
    producer.initTransactions();
    return producer;
  }

  static Producer<byte[], byte[]> producer(Map<String, Object> own) {
    var config = new HashMap<>(own);
    config.put("bootstrap.servers", brokers);
    config.put("retry.backoff.ms", 10);
    return new KafkaProducer<>(config, new ByteArraySerializer(), new ByteArraySerializer());
  }

  static byte[] utf8(String text) {
    return text.getBytes(StandardCharsets.UTF_8);
  }

  static String text(byte[] bytes) {
    return new String(bytes, StandardCharsets.UTF_8);
  }
}
