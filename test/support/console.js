// The console's routes on the admin port, as its page calls them.
import { answer } from "./admin.js";

export async function post(node, method, token, params = {}, headers = {}) {
  const response = await fetch(`${node.admin}/api/console/${method}`, {
    method: "POST",
    headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    body: JSON.stringify(params),
  });
  return { status: response.status, body: await response.json() };
}

export async function linkToken(node) {
  return (await answer(node, "console")).url.split("#link=")[1];
}

/** Resolves with a function that calls a method as a signed-in page does. */
export async function signIn(node) {
  const { token } = (await post(node, "sign-in", await linkToken(node))).body;
  const call = async (method, params) => {
    const { status, body } = await post(node, method, token, params);
    if (status !== 200) throw new Error(body.error);
    return body;
  };
  return Object.assign(call, { token });
}
