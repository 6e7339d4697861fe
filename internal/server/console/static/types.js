// The shapes that the console's API sends.

/**
 * @typedef {object} Setup
 * @property {string} tenant
 * @property {string} user
 * @property {boolean} anonymous
 * @property {boolean} operator
 * @property {string} identity
 * @property {{name: string, dialect: string}[]} upstreams
 */

/**
 * @typedef {object} Run
 * @property {string} id
 * @property {string} session
 * @property {string} client The dialect of the client that started it.
 * @property {string} upstream
 * @property {string} upstreamDialect
 * @property {string} state
 * @property {string} created
 */

/**
 * @typedef {object} Conversation
 * @property {string} id
 * @property {string} title
 * @property {string} upstream
 * @property {string} updated
 * @property {string} active The live run, if there is one.
 * @property {string} [snippet] What a search matched.
 * @property {StoredTurn[]} [turns]
 */

/** @typedef {{run: string, messages: Message[]}} StoredTurn Its run is empty for history that a client brought along. */

/**
 * @typedef {object} Message
 * @property {string} [id]
 * @property {string} role
 * @property {string} [text]
 * @property {string} [reasoning]
 * @property {{id: string, name: string, args?: string}[]} [calls]
 * @property {string} [call_id]
 * @property {boolean} [failed]
 * @property {boolean} [partial]
 * @property {{id?: string, name?: string, url?: string}[]} [files]
 * @property {Json[]} [citations]
 */

/** @typedef {{kind: string, fields: Json}} RunEvent */

/**
 * One event of a run, with the frames that it became.
 * @typedef {object} LogRecord
 * @property {number} n
 * @property {number} time In Unix milliseconds.
 * @property {string} kind
 * @property {Json} fields
 * @property {string} [rule] The rule that decoded it: empty if none matched, absent if it came from no frame.
 * @property {Frame[]} frames
 */

/**
 * @typedef {object} Frame
 * @property {string} dialect
 * @property {string} name
 * @property {string} id
 * @property {string} rule The rule that encoded it.
 * @property {string} data JSON text.
 */

/**
 * JSON whose shape an agent or a user's table decides, so that no member is certain.
 * @typedef {any} Json
 */

export {};
