// The token stays in this tab's storage, which no other origin or port can read.
const ITEM = "tooldb-console";

/** Tells of a session that the node no longer knows, with an "end" event. */
export const session = new EventTarget();

export const isSignedIn = () => sessionStorage.getItem(ITEM) !== null;

async function post(method, token, params) {
  const response = await fetch(`api/console/${method}`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify(params),
  }).catch(() => {
    throw new Error("The node does not answer.");
  });
  if (response.ok) return response.json();
  const { status } = response;
  const { error = `The node answered with status ${status}. See its log.` } = await response
    .json()
    .catch(() => ({}));
  throw Object.assign(new Error(error), { status });
}

export async function signIn(link) {
  sessionStorage.setItem(ITEM, (await post("sign-in", link, {})).token);
}

export async function signOut() {
  const token = sessionStorage.getItem(ITEM);
  sessionStorage.removeItem(ITEM);
  await post("sign-out", token, {});
}

/** Calls one of the console's methods. */
export async function call(method, params = {}) {
  const token = sessionStorage.getItem(ITEM);
  try {
    return await post(method, token, params);
  } catch (error) {
    if (error.status === 401 && token !== null && token === sessionStorage.getItem(ITEM)) {
      sessionStorage.removeItem(ITEM);
      session.dispatchEvent(new Event("end"));
    }
    throw error;
  }
}
