//! Takes the tour of `genie-slack demo` in headless Chromium, with real clicks and keys.
//!
//! With `SCREENSHOTS` set to a folder, it saves a picture of each stop there.
#![cfg(all(unix, feature = "sandbox"))]

use std::{env, fs, os::unix::fs::MetadataExt, path::Path, process::Stdio};

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::*;
use futures_util::{SinkExt, StreamExt};
use genie_slack::sandbox::PATIENCE;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, BufReader},
    net::TcpStream,
    process::{Child, Command},
    time::timeout,
};
use tokio_tungstenite::{WebSocketStream, tungstenite::Message};
use url::Url;

const LATEST: &str = "#thread .message:last-child";

#[tokio::test]
#[ignore = "needs Chromium: put it on PATH or name it in CHROMIUM, and pass --ignored"]
async fn a_newcomer_can_try_every_feature() -> Result<()> {
    let mut demo = Command::new(env!("CARGO_BIN_EXE_genie-slack"));
    let mut demo = demo.args(["demo", "--port", "0"]).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let url = announced(demo.stdout.take().context("no output")?, "http://").await?;
    let mut page = Browser::open(&url).await?;
    page.see("#notice", "stand-ins").await?;
    page.screenshot("start").await?;

    let news = watch_the_depots(&mut page).await?;
    ask_and_run_again(&mut page).await?;
    read_every_row(&mut page).await?;
    use_the_command_and_watch(&mut page).await?;
    join_a_discussion(&mut page).await?;
    edit_and_delete(&mut page).await?;
    try_the_other_sources(&mut page).await?;
    sign_in_and_share(&mut page, &url).await?;
    for (thread, expected) in news {
        page.evaluate(&format!("location.hash = {thread}")).await?;
        for text in expected {
            page.see("#thread .message", text).await?;
        }
    }

    page.click("nav a", "genie").await?;
    page.click("#tabs a", "Home").await?;
    page.see("#home", "Revenue by region").await?;
    page.screenshot("home").await?;
    page.click("#home .section [name=example]", "").await?;
    page.see("#thread .message", "").await?;
    page.send("#room", "reset").await?;
    page.see("#thread", "afresh").await?;
    page.click("#starters button", "Sales in March").await?;
    page.see("#thread", "Which year?").await?;
    page.send("#room", "2025").await?;
    page.see("#thread pre", "2025-03-31").await?;
    page.close().await
}

/// Returns the address of each watched thread, and what it should say once the rush is over.
async fn watch_the_depots(page: &mut Browser) -> Result<Vec<(Value, &'static [&'static str])>> {
    let watches: [(_, _, _, &[_]); 4] = [
        ("total backlog", "COUNT(*)", "every 5s if backlog falls 10%", &["has fallen", "Backlog by run"]),
        ("average wait in Porto", "Porto", "every 5s if average_wait > 3", &["no number"]),
        ("backlog by depot", "GROUP BY", "every 5s if backlog > 100", &["Lyon (backlog", "all clear"]),
        ("revenue last quarter", "BETWEEN", "monthly last 09:00", &[]),
    ];
    let mut news = Vec::new();
    page.click("nav a", "depots").await?;
    page.see("#title", "depots").await?;
    for (question, sql, plan, expected) in watches {
        page.send("#room", &format!("@genie {question}")).await?;
        page.see("#thread pre", sql).await?;
        page.send("#room", &format!("/genie watch {plan}")).await?;
        page.see("#room .ephemeral:last-child", "Watching").await?;
        news.push((page.evaluate("location.hash").await?, expected));
    }
    page.see("#room .ephemeral", "fixed date").await?;
    page.send("#room", "/genie schedule every 20s orders today").await?;
    page.see("#room .ephemeral", "Scheduled").await?;
    page.screenshot("depots").await?;
    Ok(news)
}

async fn ask_and_run_again(page: &mut Browser) -> Result<()> {
    page.click("nav a", "data").await?;
    page.click("#starters button", "Revenue by region").await?;
    page.see("#thread .chart", "North").await?;
    page.see("#thread pre", "GROUP BY region").await?;
    page.screenshot("answer").await?;

    page.send("#thread", "only 2025").await?;
    page.see(&format!("{LATEST} pre"), "2025-01-01").await?;
    page.click(&format!("{LATEST} [title='Bad answer']"), "").await?;
    page.fill("dialog[open] textarea", "I meant the fiscal year").await?;
    page.click("dialog[open] .primary", "").await?;
    page.see(".ephemeral", "Thank you").await?;

    page.click("#thread [name=rerun]", "").await?;
    page.see(&format!("{LATEST} li"), "→").await?;
    page.screenshot("rerun").await
}

async fn read_every_row(page: &mut Browser) -> Result<()> {
    page.send("#room", "@genie revenue by day, <b>please</b>").await?;
    page.see("#room .message", "<b>please</b>").await?;
    page.see("#thread", "small grammar").await?;
    page.send("#thread", "revenue by day").await?;
    page.see("#thread .picture img", "").await?;
    ensure!(page.evaluate("document.querySelector('.picture img').decode().then(() => true)").await? == true);
    page.screenshot("picture").await?;

    page.click("#thread [name=more]", "").await?;
    page.see("#thread .ephemeral table", "2024-01-11").await?;
    page.click("#thread [name=csv]", "").await?;
    page.see("#thread .file", ".csv").await?;
    let csv = page.evaluate("fetch(document.querySelector('.file').href).then((reply) => reply.text())").await?;
    ensure!(csv.as_str().is_some_and(|csv| csv.starts_with("day,revenue") && csv.lines().count() > 700), "{csv}");
    page.screenshot("rows").await
}

async fn use_the_command_and_watch(page: &mut Browser) -> Result<()> {
    page.send("#room", "/genie how many orders today?").await?;
    page.see(&format!("{LATEST} pre"), "COUNT(*)").await?;
    page.click(&format!("{LATEST} [title='Run again']"), "").await?;
    page.see("#thread .message", "re-ran").await?;

    page.click("#thread [name=watch]", "").await?;
    page.fill("dialog[open] input[name=when]", "now and then").await?;
    page.click("dialog[open] .primary", "").await?;
    page.see("fieldset[name=when] .mistake", "").await?;
    page.screenshot("form").await?;
    page.fill("dialog[open] input[name=when]", "every 5s").await?;
    page.with("dialog[open] select[name=condition]", "", "found.value = 'column:orders'").await?;
    page.with("dialog[open] select[name=comparison]", "", "found.value = 'rises'").await?;
    page.fill("dialog[open] input[name=value]", "1").await?;
    page.fill("dialog[open] input[name=runs]", "2").await?;
    page.click("dialog[open] .primary", "").await?;
    page.see("#thread .message", "has risen by 1% or more since the run before, 2 runs in a row").await?;

    page.send("#room", "/genie watches").await?;
    page.see("#room .ephemeral", "Orders today").await?;
    page.screenshot("watch").await
}

async fn join_a_discussion(page: &mut Browser) -> Result<()> {
    page.click("nav a", "sales").await?;
    page.click("#room .replies", "2 replies").await?;
    page.click("#calls button", "can you pull this?").await?;
    page.see("#thread pre", "channel = 'Online'").await?;
    page.see("#thread .context", "with 3 earlier messages").await?;
    page.screenshot("discussion").await?;

    page.click("#room .message:first-child [title='Reply in thread']", "").await?;
    page.click("#calls button:last-child", "").await?;
    page.see("#thread pre", "GROUP BY product").await
}

async fn edit_and_delete(page: &mut Browser) -> Result<()> {
    page.send("#room", "@genie revenue by month, slowly").await?;
    page.see("#thread .context", "…").await?;
    page.send("#thread", "orders by regoin").await?;
    page.see("#thread .context", "Waiting for the question before").await?;
    page.click("#thread [title='Edit message']", "").await?;
    page.fill(".editor textarea", "orders by region").await?;
    page.screenshot("editor").await?;
    page.click(".editor .primary", "").await?;
    page.see("#thread .message", "orders by region (edited)").await?;
    page.click("#thread .message:first-child [title='Delete message']", "").await?;
    page.see("#thread .deleted", "").await?;
    page.see("#thread:not(:has(.message:nth-child(4))) pre", "GROUP BY region").await?;

    page.click("#thread [title='Edit message']", "").await?;
    page.fill(".editor textarea", "orders by channel").await?;
    page.click(".editor .primary", "").await?;
    page.click("#thread .ephemeral [name=ask]", "").await?;
    page.see("#thread pre", "GROUP BY channel").await?;
    page.screenshot("edited").await
}

async fn try_the_other_sources(page: &mut Browser) -> Result<()> {
    for (channel, service) in [("cortex", "cortex (Cortex Analyst)"), ("minds", "Minds")] {
        page.click("nav a", channel).await?;
        page.see("#title", channel).await?;
        page.click("#starters button", "Orders by month").await?;
        page.see("#thread .context", &format!("12 rows · {service}")).await?;
        page.screenshot(channel).await?;
    }
    Ok(())
}

async fn sign_in_and_share(page: &mut Browser, url: &str) -> Result<()> {
    page.click("nav a", "personal").await?;
    page.see("#title", "personal").await?;
    page.click("#starters button", "Top 5 products").await?;
    let link = page.with(".ephemeral a", "Sign in", "return found.href").await?;
    page.call("Page.navigate", json!({"url": link})).await?;
    page.click("button[value=allow]", "").await?;
    page.see_after_navigating("h1", "You are signed in").await?;
    page.screenshot("signed-in").await?;

    page.call("Page.navigate", json!({"url": url})).await?;
    page.click("nav a", "genie").await?;
    page.click("#room [name=share]", "").await?;
    page.see(".ephemeral", "Shared").await?;
    page.screenshot("private").await
}

/// The first address that a process prints. The rest of its output is read and dropped, so that it can go on.
async fn announced(output: impl AsyncRead + Send + Unpin + 'static, scheme: &str) -> Result<String> {
    let (mut lines, mut said) = (BufReader::new(output).lines(), Vec::new());
    while let Some(line) = timeout(PATIENCE, lines.next_line()).await?? {
        if let Some(address) = line.split(' ').find(|word| word.starts_with(scheme)) {
            tokio::spawn(async move { tokio::io::copy(&mut lines.into_inner(), &mut tokio::io::sink()).await });
            return Ok(address.to_owned());
        }
        said.push(line);
    }
    bail!("it ended without giving an address: {said:#?}")
}

/// One tab, driven through the DevTools protocol.
struct Browser {
    socket: WebSocketStream<TcpStream>,
    session: Option<Value>,
    calls: u64,
    process: Child,
    _profile: TempDir,
}

impl Browser {
    async fn open(url: &str) -> Result<Self> {
        let profile = TempDir::new()?;
        let mut process = launch(profile.path())?;
        let endpoint = announced(process.stderr.take().context("no output")?, "ws://").await?;
        let stream = TcpStream::connect(&*Url::parse(&endpoint)?.socket_addrs(|| None)?).await?;
        let (socket, _) = tokio_tungstenite::client_async(endpoint, stream).await?;
        let mut browser = Self { socket, session: None, calls: 0, process, _profile: profile };

        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"})).await?["targetId"].take();
        let attached = browser.call("Target.attachToTarget", json!({"targetId": tab, "flatten": true})).await?;
        browser.session = attached.get("sessionId").cloned();
        let screen = json!({"width": 1280, "height": 900, "deviceScaleFactor": 1, "mobile": false});
        browser.call("Emulation.setDeviceMetricsOverride", screen).await?;
        browser.call("Runtime.enable", json!({})).await?;
        browser.call("Page.navigate", json!({"url": url})).await?;
        Ok(browser)
    }

    /// Waits for an element that matches `selector` and shows `text`.
    async fn see(&mut self, selector: &str, text: &str) -> Result<()> {
        self.with(selector, text, "").await.map(drop)
    }

    /// The first look may begin on the page that is being left, and end with it.
    async fn see_after_navigating(&mut self, selector: &str, text: &str) -> Result<()> {
        if self.see(selector, text).await.is_ok() { Ok(()) } else { self.see(selector, text).await }
    }

    /// Clicks the last such element.
    async fn click(&mut self, selector: &str, text: &str) -> Result<()> {
        let centre = "found.scrollIntoView({ block: 'nearest' });
                      const box = found.getBoundingClientRect();
                      return [box.x + box.width / 2, box.y + box.height / 2]";
        let centre = self.with(selector, text, centre).await?;
        for kind in ["mousePressed", "mouseReleased"] {
            let event = json!({"type": kind, "x": centre[0], "y": centre[1], "button": "left", "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event).await?;
        }
        Ok(())
    }

    async fn fill(&mut self, selector: &str, text: &str) -> Result<()> {
        self.with(selector, "", "found.focus(); found.select()").await?;
        self.call("Input.insertText", json!({"text": text})).await.map(drop)
    }

    /// Types into a pane's composer, and presses Enter.
    async fn send(&mut self, pane: &str, text: &str) -> Result<()> {
        self.fill(&format!("{pane} .composer textarea"), text).await?;
        self.call("Input.dispatchKeyEvent", json!({"type": "keyDown", "key": "Enter"})).await.map(drop)
    }

    async fn screenshot(&mut self, name: &str) -> Result<()> {
        let Some(folder) = env::var_os("SCREENSHOTS") else { return Ok(()) };
        let shot = self.call("Page.captureScreenshot", json!({})).await?;
        let png = BASE64_STANDARD.decode(shot["data"].as_str().context("no picture")?)?;
        Ok(fs::write(Path::new(&folder).join(name).with_extension("png"), png)?)
    }

    async fn close(mut self) -> Result<()> {
        self.session = None;
        self.call("Browser.close", json!({})).await?;
        timeout(PATIENCE, self.process.wait()).await??;
        Ok(())
    }

    /// Runs `script` on the last such element, as `found`, once there is one.
    async fn with(&mut self, selector: &str, text: &str, script: &str) -> Result<Value> {
        let (selector, text, patience) = (json!(selector), json!(text), PATIENCE.as_millis() / 2);
        self.evaluate(&format!(
            "(async () => {{
                for (const end = Date.now() + {patience}; Date.now() < end; await new Promise(requestAnimationFrame)) {{
                    const shows = (element) => element.checkVisibility() && element.textContent.includes({text});
                    const found = [...document.querySelectorAll({selector})].findLast(shows);
                    if (found) return (() => {{ {script} }})();
                }}
                throw `no ${{{selector}}} shows ${{{text}}} in:\\n${{document.body.innerText}}`;
            }})()"
        ))
        .await
    }

    async fn evaluate(&mut self, expression: &str) -> Result<Value> {
        let request = json!({"expression": expression, "awaitPromise": true, "returnByValue": true});
        let mut reply = self.call("Runtime.evaluate", request).await?;
        ensure!(reply.get("exceptionDetails").is_none(), "{:#}", reply["result"]);
        Ok(reply["result"]["value"].take())
    }

    /// Fails if the page's own scripts have thrown meanwhile.
    async fn call(&mut self, method: &str, params: Value) -> Result<Value> {
        self.calls += 1;
        let mut request = json!({"id": self.calls, "method": method, "params": params});
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        self.socket.send(Message::text(request.to_string())).await?;
        loop {
            let frame = timeout(PATIENCE, self.socket.next()).await?.context("Chromium has gone")??;
            let mut reply: Value = frame.to_text()?.parse()?;
            ensure!(
                reply["method"] != "Runtime.exceptionThrown" && reply.get("error").is_none(),
                "{method}: {reply:#}"
            );
            if reply["id"] == self.calls {
                return Ok(reply["result"].take());
            }
        }
    }
}

fn launch(profile: &Path) -> Result<Child> {
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                 --disable-component-update --disable-sync --no-proxy-server --remote-debugging-port=0";
    // Chromium will not start as root with its sandbox on.
    let as_root = fs::metadata(profile)?.uid() == 0;
    let start = |program: &str| {
        Command::new(program)
            .args(flags.split(' ').chain(as_root.then_some("--no-sandbox")))
            .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
            .arg(format!("--user-data-dir={}", profile.display()))
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
    };
    match env::var("CHROMIUM") {
        Ok(program) => start(&program).context("cannot start the program that CHROMIUM names"),
        Err(_) => start("chromium")
            .or_else(|_| start("chromium-browser"))
            .context("Chromium is not on PATH: name it in CHROMIUM"),
    }
}
