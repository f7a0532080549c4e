// Calls to metad and storaged, of a real cluster or of the stand-in, that share no code with the product.
import { Connection } from '../stack/graphd/client.ts';
import { type Struct, Type, type Writer } from '../stack/graphd/thrift.ts';
import type { Space } from './space.ts';

async function call(address: string, method: string, fields: (out: Writer) => void): Promise<Struct> {
  const connection = await Connection.open(address);
  return connection
    .call(
      method,
      (out) => out.struct(1, () => fields(out)),
      (input) => input.struct(),
    )
    .finally(() => connection.close());
}

export async function storagedOf(space: Space) {
  const [host] = await space.query('SHOW HOSTS META');
  const meta = `${host.Host}:${host.Port}`;
  const id = ((await call(meta, 'getSpace', (out) => out.binary(1, space.name)))[3] as Struct)[1] as number;
  const list = async (method: string) => (await call(meta, method, (out) => out.i32(1, id)))[3] as Struct[];
  const leader = (await list('listParts'))[0][2] as Struct;
  const address = `${leader[1]}:${leader[2]}`;
  const schemas = [...(await list('listTags')), ...(await list('listEdges'))];
  const idOf = (name: string) => schemas.find((item) => item[2] === name)?.[1] as number;
  return {
    meta,
    address,
    idOf,
    scan: (
      method: string,
      request: { id: number; names: string[]; partition: number; cursor?: string; limit: number },
    ) =>
      call(address, method, (out) => {
        const { cursor } = request;
        out.i32(1, id);
        out.integerMap(2, Type.struct, [request.partition], () =>
          out.bareStruct(() => cursor && out.binary(1, cursor)),
        );
        out.list(3, Type.struct, [request], (own) =>
          out.bareStruct(() => {
            out.i32(1, own.id);
            out.list(2, Type.binary, own.names, (name) => out.bareBinary(name));
          }),
        );
        out.i64(4, BigInt(request.limit));
      }),
    /** Removes the copy that an edge of rank 0 has with its target, as a write that failed halfway leaves it. */
    async loseReverse(edge: string, source: string, target: string) {
      const key = (out: Writer) => {
        out.struct(1, () => out.binary(5, target));
        out.i32(2, -idOf(edge));
        out.i64(3, 0n);
        out.struct(4, () => out.binary(5, source));
      };
      for (const partition of [1, 2]) {
        await call(address, 'deleteEdges', (out) => {
          out.i32(1, id);
          out.integerMap(2, Type.list, [partition], () =>
            out.bareList(Type.struct, [0], () => out.bareStruct(() => key(out))),
          );
        });
      }
    },
  };
}
