exports.Client = require('@nebula-contrib/nebula-nodejs/nebula/interface/GraphService.js').Client;
exports.BinaryProtocol = require('@nebula-contrib/nebula-nodejs/thrift/binary_protocol.js');
exports.FramedTransport = require('@nebula-contrib/nebula-nodejs/thrift/framed_transport.js');
