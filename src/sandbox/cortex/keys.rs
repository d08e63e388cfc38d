//! Key-pair authentication: an RS256 token whose claims name the account, the user and the key.

use aws_lc_rs::{
    digest::{SHA256, digest},
    encoding::AsDer,
    rsa::{KeyPair, KeySize},
    signature::{KeyPair as _, RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey},
};
use base64::prelude::*;
use jiff::Timestamp;
use pkcs8::{LineEnding, SecretDocument};
use serde_json::Value;

use super::{ACCOUNT, USER};

/// A private key in PKCS#8, unencrypted.
pub struct Key {
    pub der: Vec<u8>,
    pub pem: String,
}

pub struct PublicKey {
    key: UnparsedPublicKey<Vec<u8>>,
    fingerprint: String,
}

pub fn generate() -> anyhow::Result<(Key, PublicKey)> {
    let pair = KeyPair::generate(KeySize::Rsa2048)?;
    let der = pair.as_der()?.as_ref().to_vec();
    let pem = SecretDocument::try_from(der.as_slice())?.to_pem("PRIVATE KEY", LineEnding::LF)?.to_string();
    let public = PublicKey {
        key: UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, pair.public_key().as_ref().to_vec()),
        fingerprint: BASE64_STANDARD.encode(digest(&SHA256, pair.public_key().as_der()?.as_ref())),
    };
    Ok((Key { der, pem }, public))
}

impl PublicKey {
    pub fn accepts(&self, token: &str) -> bool {
        let subject = format!("{}.{USER}", ACCOUNT.to_uppercase());
        self.signed_claims(token).is_some_and(|claims| {
            claims["sub"] == subject
                && claims["iss"] == format!("{subject}.SHA256:{}", self.fingerprint)
                && claims["iat"].is_i64()
                && claims["exp"].as_i64() > Some(Timestamp::now().as_second())
        })
    }

    fn signed_claims(&self, token: &str) -> Option<Value> {
        let decode = |part| BASE64_URL_SAFE_NO_PAD.decode(part).ok();
        let (signed, signature) = token.rsplit_once('.')?;
        self.key.verify(signed.as_bytes(), &decode(signature)?).ok()?;
        serde_json::from_slice(&decode(signed.split_once('.')?.1)?).ok()
    }
}
