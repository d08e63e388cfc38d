//! Reads the database's URL, giving `sslmode` and `sslrootcert` the meanings that they have in libpq.

use std::{error::Error as _, sync::Arc, time::Duration};

use anyhow::{Context, anyhow, bail, ensure};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
};
use tokio_postgres::{Config, config::SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

const CONNECT: Duration = Duration::from_secs(5);
/// How soon a connection whose other end has vanished is noticed.
const KEEPALIVE: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub struct Target {
    pub config: Config,
    pub tls: MakeRustlsConnect,
}

impl Target {
    pub fn parse(url: &str) -> anyhow::Result<Self> {
        // The driver knows neither `sslrootcert` nor the verifying modes.
        let (url, mode) = take_parameter(url, "sslmode");
        let (url, roots) = take_parameter(&url, "sslrootcert");
        let mut config: Config = url.parse().map_err(|error: tokio_postgres::Error| {
            let cause = error.source().map_or_else(|| error.to_string(), ToString::to_string);
            anyhow!("{cause}; write it like postgres://user:password@host/database, with the password percent-encoded")
        })?;
        let (ssl_mode, checks) = meaning(mode.as_deref(), roots.as_deref())?;
        config.ssl_mode(ssl_mode).keepalives_idle(KEEPALIVE).keepalives_interval(KEEPALIVE).tcp_user_timeout(KEEPALIVE);
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(CONNECT);
        }
        if config.get_application_name().is_none() {
            config.application_name("genie-slack");
        }

        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let chain = (checks != Checks::Nothing).then(|| trusting(roots.as_deref(), provider.clone())).transpose()?;
        let verifier = Verifier { chain, checks, algorithms: provider.signature_verification_algorithms };
        let mut tls = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        tls.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Self { config, tls: MakeRustlsConnect::new(tls) })
    }
}

/// The URL without a query parameter, and that parameter's value.
fn take_parameter(url: &str, name: &str) -> (String, Option<String>) {
    let Some((base, query)) = url.rsplit_once('?') else { return (url.to_owned(), None) };
    let (taken, kept): (Vec<_>, Vec<_>) = query.split('&').partition(|pair| pair.split('=').next() == Some(name));
    let decoded = |pair: &&str| {
        url::form_urlencoded::parse(pair.replace('+', "%2B").as_bytes()).next().map(|(_, value)| value.into_owned())
    };
    (format!("{base}?{}", kept.join("&")), taken.last().and_then(decoded))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Checks {
    Nothing,
    Chain,
    ChainAndName,
}

fn meaning(mode: Option<&str>, roots: Option<&str>) -> anyhow::Result<(SslMode, Checks)> {
    let system = roots == Some("system");
    let if_roots = if roots.is_some() { Checks::Chain } else { Checks::Nothing };
    Ok(match mode.unwrap_or(if system { "verify-full" } else { "prefer" }).to_ascii_lowercase().as_str() {
        "verify-full" => (SslMode::Require, Checks::ChainAndName),
        // Anybody can get a certificate from a public authority, so its chain alone proves nothing.
        _ if system => bail!("sslrootcert=system needs sslmode=verify-full"),
        "verify-ca" if roots.is_none() => bail!("sslmode=verify-ca needs sslrootcert, the authority's PEM file"),
        "verify-ca" | "require" => (SslMode::Require, if_roots),
        "prefer" | "allow" => (SslMode::Prefer, if_roots),
        "disable" => (SslMode::Disable, Checks::Nothing),
        _ => bail!("sslmode must be disable, allow, prefer, require, verify-ca or verify-full"),
    })
}

fn trusting(roots: Option<&str>, provider: Arc<CryptoProvider>) -> anyhow::Result<Arc<dyn ServerCertVerifier>> {
    let Some(path) = roots.filter(|&path| path != "system") else {
        return Ok(Arc::new(rustls_platform_verifier::Verifier::new(provider)?));
    };
    let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates.with_context(|| format!("cannot read sslrootcert, {path}"))?);
    ensure!(!store.is_empty(), "sslrootcert, {path}, holds no certificate in PEM");
    Ok(WebPkiServerVerifier::builder_with_provider(store.into(), provider).build()?)
}

#[derive(Debug)]
struct Verifier {
    chain: Option<Arc<dyn ServerCertVerifier>>,
    checks: Checks,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(chain) = &self.chain else { return Ok(ServerCertVerified::assertion()) };
        match chain.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // The name is checked last, so this error means that the chain is good.
            Err(Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) if self.checks == Checks::Chain => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_mean_what_they_do_in_libpq() {
        let cases = [
            (None, None, SslMode::Prefer, Checks::Nothing),
            (Some("disable"), Some("ca.pem"), SslMode::Disable, Checks::Nothing),
            (Some("Require"), None, SslMode::Require, Checks::Nothing),
            (Some("require"), Some("ca.pem"), SslMode::Require, Checks::Chain),
            (Some("verify-ca"), Some("ca.pem"), SslMode::Require, Checks::Chain),
            (Some("verify-full"), None, SslMode::Require, Checks::ChainAndName),
            (None, Some("system"), SslMode::Require, Checks::ChainAndName),
        ];
        for (mode, roots, ssl_mode, checks) in cases {
            assert_eq!(meaning(mode, roots).unwrap(), (ssl_mode, checks), "{mode:?} {roots:?}");
        }
    }

    #[test]
    fn other_parameters_reach_the_driver() {
        let target = Target::parse("postgres://me:a?b@one:1,two:2/bot?sslmode=require&application_name=mine").unwrap();
        assert_eq!(target.config.get_password(), Some(b"a?b".as_slice()));
        assert_eq!(
            (target.config.get_ports(), target.config.get_application_name()),
            ([1, 2].as_slice(), Some("mine"))
        );
    }

    #[test]
    fn a_bad_url_is_explained_without_its_password() {
        let cases = [
            ("?sslmode=on", "sslmode must be"),
            ("?sslmode=verify-ca", "needs sslrootcert"),
            ("?sslmode=require&sslrootcert=system", "needs sslmode=verify-full"),
            ("?sslmode=verify-full&sslrootcert=no%20such.pem", "no such.pem"),
            ("?colour=red", "colour"),
            (":port", "port"),
        ];
        for (end, cause) in cases {
            let error = format!("{:#}", Target::parse(&format!("postgres://me:hunter2@db{end}")).err().unwrap());
            assert!(error.contains(cause) && !error.contains("hunter2"), "{error}");
        }
    }
}
