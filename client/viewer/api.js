// Calls to `voxhub view`.

export class CallError extends Error {
  /**
   * @param {string} message
   * @param {number} status HTTP's, or 0 if there was no answer.
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }

  get isDisconnection() { return this.status === 0 || this.status === 503; }
}

/**
 * @param {string} name
 * @param {object} request
 * @returns {Promise<{json: any, bytes: Uint8Array}>} Rejects with a CallError.
 */
export async function call(name, request) {
  let response;
  let body;
  try {
    response = await fetch(`api/${name}`, {method: "POST", body: JSON.stringify(request)});
    body = await response.arrayBuffer();
  } catch (error) {
    throw new CallError("`voxhub view` does not answer", 0);
  }
  const text = new TextDecoder();
  if (!response.ok) throw new CallError(text.decode(body), response.status);
  const end = 4 + new DataView(body).getUint32(0, true);
  return {json: JSON.parse(text.decode(body.slice(4, end))), bytes: new Uint8Array(body, end)};
}

/** @param {number} milliseconds */
export function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
