// The server answers in lines of JSON, each a part of the answer. A failure is a part with an `error`.

const GONE = "The server has stopped. Run `compartmentc explore` again.";

async function* parts(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  try {
    const response = await fetch(`api/${path}`, body ? post : {});
    if (!response.ok) return yield { error: `The server failed with status ${response.status}. See its terminal.` };
    const reader = response.body.getReader();
    const decoder = new TextDecoder();
    let unread = "";
    for (let chunk; !(chunk = await reader.read()).done; ) {
      const lines = (unread + decoder.decode(chunk.value, { stream: true })).split("\n");
      unread = lines.pop();
      yield* lines.map((line) => JSON.parse(line));
    }
  } catch {
    yield { error: GONE };
  }
}

export async function ask(path, body, onFirstPart = null) {
  let answer = null;
  for await (const part of parts(path, body)) {
    if (!answer && !part.error) onFirstPart?.(part);
    answer = { ...answer, ...part };
  }
  return answer;
}
