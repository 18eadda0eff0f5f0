// The admin API. The browser holds only a session cookie, which scripts cannot read.

export let session = null;
export const isAdmin = () => session?.role === 'admin';
/** The token sees only the objects of session.customer. */
export const isCustomer = () => Boolean(session?.customer);
/** It may rotate the keys and edit the descriptions of what it sees. */
export const mayEditOwn = () => isAdmin() || (session?.role === 'operator' && !session.suspended);
/** It may create, change and delete objects. */
export const mayWrite = () => mayEditOwn() && !isCustomer();

export class APIError extends Error {
  constructor(status, problem) {
    super(problem.detail || problem.title || `The server answered with status ${status}.`);
    this.status = status;
    this.fields = problem.errors ?? [];
  }

  get inFull() {
    return [
      this.message,
      ...this.fields.map((field) => field.message).filter((text) => !this.message.includes(text)),
    ].join(': ');
  }
}

/** Leaves out the parameters that are empty. */
export function withQuery(path, query = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return search ? `${path}?${search}` : path;
}

export const url = (path, query) => withQuery(`api/v1${path}`, query);

let reviewWrite = null;
/** review is given the dry run of each write, and stops the write by throwing. */
export function beforeEachWrite(review) {
  reviewWrite = review;
}

async function call(method, path, options = {}) {
  if (method !== 'GET' && path !== '/session' && reviewWrite) {
    await reviewWrite(await send(method, path, { ...options, query: { ...options.query, dry_run: true } }));
  }
  return send(method, path, options);
}

async function send(method, path, { query, body, headers = {} }) {
  if (body) headers['Content-Type'] = 'application/json';
  if (method !== 'GET' && session?.csrf_token) headers['X-CSRF-Token'] = session.csrf_token;
  let response;
  try {
    response = await fetch(url(path, query), {
      method,
      headers,
      body: body && JSON.stringify(body),
      cache: 'no-store',
      signal: AbortSignal.timeout(30_000),
    });
  } catch {
    throw new APIError(0, { detail: 'The server does not answer.' });
  }
  if (response.status === 204) return { warning: response.headers.get('Lispms-Warning') };
  if (response.ok) return response.json();
  if (response.status === 401 && session) {
    session = null;
    dispatchEvent(new Event('session-ended'));
  }
  throw new APIError(response.status, await response.json().catch(() => ({})));
}

export const get = (path, query) => call('GET', path, { query });
export const post = (path, body) => call('POST', path, { body });
export const remove = (path, etag) => call('DELETE', path, { headers: etag ? { 'If-Match': etag } : {} });

/** Changes the version that was read, or creates the object if it has no ETag. */
export function save(path, { etag, origin, status, ...body }, query) {
  return call('PUT', path, { query, body, headers: etag ? { 'If-Match': etag } : { 'If-None-Match': '*' } });
}

export async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) throw new APIError(401, {});
  session = await call('POST', '/session', { headers: { Authorization: `Bearer ${token}` } });
}

export async function resume() {
  session = await get('/session');
}

export async function signOut() {
  await remove('/session');
  session = null;
}
