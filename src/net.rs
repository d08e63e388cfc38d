//! Outgoing HTTP as every client does it: through the proxy, with timeouts, and with a bound on the reply.

use std::time::Duration;

use anyhow::Context;
use reqwest::{ClientBuilder, NoProxy, Proxy, Response, header::RETRY_AFTER, redirect};
use secrecy::ExposeSecret;

use crate::{
    config::ProxySettings,
    model::{Problem, Setback},
};

pub const MAX_REPLY_BYTES: usize = 128 << 20;

/// A request that needs longer than a minute sets its own timeout.
pub fn client(proxy: Option<&ProxySettings>) -> anyhow::Result<ClientBuilder> {
    let builder = reqwest::Client::builder()
        .user_agent(concat!("genie-slack/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(Duration::from_secs(10))
        .timeout(Duration::from_secs(60))
        .pool_max_idle_per_host(32)
        // No API that we call redirects, except to a login page that we could not use.
        .redirect(redirect::Policy::none())
        .no_proxy();
    let Some(settings) = proxy else { return Ok(builder) };
    let proxy = Proxy::https(settings.url.expose_secret()).ok().context("HTTPS_PROXY is not a proxy's address")?;
    Ok(builder.proxy(proxy.no_proxy(settings.except.as_deref().and_then(NoProxy::from_string))))
}

/// Half a second, doubling up to fifteen, with some jitter so that what failed together does not return together.
pub fn backoff(failures: u32) -> Duration {
    let plain = Duration::from_millis(500 << failures.min(5)).min(Duration::from_secs(15));
    plain.mul_f64(rand::random_range(0.85..1.0))
}

/// A failure to send or to receive. The address is left out, since some hold a secret.
fn broken(error: reqwest::Error) -> Setback {
    Setback::Transient(error.without_url().into())
}

/// The whole body, unless it is over [`MAX_REPLY_BYTES`] once unpacked.
pub async fn body(mut response: Response) -> Result<Vec<u8>, Setback> {
    let announced = usize::try_from(response.content_length().unwrap_or(0)).unwrap_or(usize::MAX);
    if announced > MAX_REPLY_BYTES {
        return Err(Problem::ReplyTooLarge.into());
    }
    let mut body = Vec::with_capacity(announced);
    while let Some(chunk) = response.chunk().await.map_err(broken)? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(Problem::ReplyTooLarge.into());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// `Retry-After` in whole seconds, kept between a second and an hour.
pub fn retry_after(response: &Response) -> Option<Duration> {
    let seconds: u64 = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim().parse().ok()?;
    Some(Duration::from_secs(seconds.clamp(1, 3600)))
}
