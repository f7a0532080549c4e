// Kafka Connect's single-message transforms, over rows. docs/reference/transforms.md describes them.
export { type Transform, type TransformBlock, transformList } from './blocks.ts';
export { type Plugin, transformCatalogue } from './catalogue.ts';
export { Chain, type EntryTransforms, type LateTransforms, plainFacts, routedTopic } from './chain.ts';
export { FlatKeyError, isTransformKey, transformBlocks } from './flat-keys.ts';
export { dependsOnRecord, originOf, validateTransforms } from './lineage.ts';
export { asTransformError, type TransformPlanner, type Transformed } from './planner.ts';
export { distinct, type RecordFacts, TransformError } from './slots.ts';
export { transformedSource } from './source.ts';
